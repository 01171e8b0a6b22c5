#include "node/client/tree.h"

#include "wal/base/memory.h"

Tree *tree_retain(Tree *tree)
{
    if (tree != NULL) {
        tree->references++;
    }
    return tree;
}

void tree_release(Tree *tree)
{
    if (tree != NULL && --tree->references == 0) {
        tree_release(tree->left);
        tree_release(tree->right);
        free(tree);
    }
}

/* SplitMix64: priorities need only be unrelated to the keys. */
static uint64_t next_priority(void)
{
    static _Thread_local uint64_t state;
    uint64_t mixed = state += UINT64_C(0x9e3779b97f4a7c15);

    mixed = (mixed ^ (mixed >> 30)) * UINT64_C(0xbf58476d1ce4e5b9);
    mixed = (mixed ^ (mixed >> 27)) * UINT64_C(0x94d049bb133111eb);
    return mixed ^ (mixed >> 31);
}

static Tree *node_new(Bytes key, void *item, uint64_t priority)
{
    Tree *node = memory_allocate(sizeof *node + key.size);

    *node = (Tree){.references = 1, .priority = priority, .item = item, .key_size = key.size};
    if (key.size > 0) {
        memcpy(node->key, key.data, key.size);
    }
    return node;
}

/* The functions from here to tree_remove take over the references that they are given. */

static Tree *unshare(Tree *node)
{
    if (node->references == 1) {
        return node;
    }
    Tree *copy = node_new(tree_key(node), node->item, node->priority);

    copy->left = tree_retain(node->left);
    copy->right = tree_retain(node->right);
    node->references--;
    return copy;
}

/* `low` gets the keys below `key`, and `high` the rest. */
static void split(Tree *tree, Bytes key, Tree **low, Tree **high)
{
    if (tree == NULL) {
        *low = NULL;
        *high = NULL;
        return;
    }
    tree = unshare(tree);
    if (bytes_compare(tree_key(tree), key) < 0) {
        *low = tree;
        split(tree->right, key, &tree->right, high);
    } else {
        *high = tree;
        split(tree->left, key, low, &tree->left);
    }
}

static Tree *join(Tree *low, Tree *high)
{
    if (low == NULL || high == NULL) {
        return low != NULL ? low : high;
    }
    if (low->priority > high->priority) {
        low = unshare(low);
        low->right = join(low->right, high);
        return low;
    }
    high = unshare(high);
    high->left = join(low, high->left);
    return high;
}

void tree_put(Tree **tree, Bytes key, void *item)
{
    /* A new node stops where its priority puts it; a known key is followed down to its own. */
    Tree *added = tree_find(*tree, key) == NULL ? node_new(key, item, next_priority()) : NULL;

    while (*tree != NULL && (added == NULL || (*tree)->priority > added->priority)) {
        Tree *node = *tree = unshare(*tree);
        int order = bytes_compare(key, tree_key(node));

        if (order == 0) {
            ASSERT(added == NULL);
            node->item = item;
            return;
        }
        tree = order < 0 ? &node->left : &node->right;
    }
    ASSERT(added != NULL);
    split(*tree, key, &added->left, &added->right);
    *tree = added;
}

void tree_remove(Tree **tree, KeyRange range)
{
    Tree *low;
    Tree *removed;
    Tree *high = NULL;

    split(*tree, range.from, &low, &removed);
    if (range.to.size > 0) {
        split(removed, range.to, &removed, &high);
    }
    tree_release(removed);
    *tree = join(low, high);
}

/* The nearest node on the side of `key` that `side` gives: 1 for above, -1 for below. */
static const Tree *nearest(const Tree *tree, Bytes key, int side, bool or_at)
{
    const Tree *found = NULL;

    while (tree != NULL) {
        int order = bytes_compare(tree_key(tree), key);

        if (order == 0 && or_at) {
            return tree;
        }
        bool is_on_side = side > 0 ? order > 0 : order < 0;

        found = is_on_side ? tree : found;
        tree = is_on_side == (side > 0) ? tree->left : tree->right;
    }
    return found;
}

const Tree *tree_after(const Tree *tree, Bytes key, bool or_at)
{
    return nearest(tree, key, 1, or_at);
}

const Tree *tree_before(const Tree *tree, Bytes key, bool or_at)
{
    return nearest(tree, key, -1, or_at);
}

const Tree *tree_find(const Tree *tree, Bytes key)
{
    const Tree *node = tree_after(tree, key, true);

    return node != NULL && bytes_equal(tree_key(node), key) ? node : NULL;
}

const Tree *tree_last(const Tree *tree)
{
    while (tree != NULL && tree->right != NULL) {
        tree = tree->right;
    }
    return tree;
}
