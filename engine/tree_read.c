/* Finding keys and walking over them. Nothing here writes to the tree. */
#include "engine/tree_node.h"

/* 0 if the key starts with what the node's keys share; otherwise on which side of them it lies. */
static int compare_with_prefix(const TreeNode *node, Bytes key)
{
    const uint8_t *prefix = node->shared <= NODE_PREFIX_BYTES ? node->prefix : node->keys[0]->data;

    return bytes_compare(bytes_of(key.data, min_u64(key.size, node->shared)),
                         bytes_of(prefix, node->shared));
}

/* Keys from search->place up to `end` have the slice of the one sought. */
static void break_tie(const TreeNode *node, Bytes key, int end, NodeSearch *search)
{
    Bytes rest = bytes_after(key, node->shared);

    while (search->place < end) {
        int middle = (search->place + end) / 2;
        int order =
            bytes_compare(bytes_after(tree_key_bytes(node->keys[middle]), node->shared), rest);

        if (order == 0) {
            search->place = middle;
            search->exact = true;
            return;
        }
        if (order < 0) {
            search->place = middle + 1;
        } else {
            end = middle;
        }
    }
}

NodeSearch node_search(const TreeNode *node, Bytes key)
{
    NodeSearch search = {.count = node_count(node)};
    int side = compare_with_prefix(node, key);

    if (side != 0) {
        search.place = side < 0 ? 0 : search.count;
        return search;
    }
    uint64_t slice = key_slice(key, node->shared);
    int below = 0;

    /* Counting has no branch to mispredict, and lets the cache lines load side by side. */
    for (int i = 0; i < search.count; i++) {
        below += node->slices[i] < slice;
    }
    int end = below;

    while (end < search.count && node->slices[end] == slice) {
        end++;
    }
    search.place = below;
    search.shares_prefix = true;
    break_tie(node, key, end, &search);
    return search;
}

TreeKey *tree_find(const Tree *tree, Bytes key)
{
    const TreeNode *node = tree_root(tree);

    while (node->level > 0) {
        node = node_child(node, node_route(node, key));
    }
    NodeSearch search = node_search(node, key);

    return search.exact ? node->keys[search.place] : NULL;
}

/* In the leaf, a cursor's place is a gap between keys: place 0 is before the first. */
static void seek_gap(const Tree *tree, Bytes key, TreeCursor *cursor)
{
    const TreeNode *node = tree_root(tree);

    cursor->height = node->level + 1;
    while (node->level > 0) {
        cursor->nodes[node->level] = node;
        cursor->places[node->level] = node_route(node, key);
        node = node_child(node, cursor->places[node->level]);
    }
    NodeSearch search = node_search(node, key);

    cursor->nodes[0] = node;
    cursor->places[0] = search.place;
    cursor->leaf_count = search.count;
}

/* Goes down to the edge of `node` at which a walk in the cursor's direction enters it. */
static void enter(TreeCursor *cursor, const TreeNode *node)
{
    for (;;) {
        int count = node_count(node);
        int place = cursor->reverse ? count : 0;

        cursor->nodes[node->level] = node;
        cursor->places[node->level] = place;
        if (node->level == 0) {
            cursor->leaf_count = count;
            return;
        }
        node = node_child(node, place);
    }
}

void tree_seek(const Tree *tree, Bytes from, TreeCursor *cursor)
{
    cursor->reverse = false;
    seek_gap(tree, from, cursor);
}

void tree_seek_reverse(const Tree *tree, Bytes to, TreeCursor *cursor)
{
    cursor->reverse = true;
    if (to.size > 0) {
        seek_gap(tree, to, cursor);
        return;
    }
    const TreeNode *root = tree_root(tree);

    cursor->height = root->level + 1;
    enter(cursor, root);
}

static bool enter_next_leaf(TreeCursor *cursor)
{
    for (int level = 1; level < cursor->height; level++) {
        const TreeNode *node = cursor->nodes[level];
        int place = cursor->places[level] + (cursor->reverse ? -1 : 1);

        if (place >= 0 && place <= node_count(node)) {
            cursor->places[level] = place;
            enter(cursor, node_child(node, place));
            return true;
        }
    }
    return false;
}

TreeKey *tree_next(TreeCursor *cursor)
{
    while (cursor->places[0] == (cursor->reverse ? 0 : cursor->leaf_count)) {
        if (!enter_next_leaf(cursor)) {
            return NULL;
        }
    }
    int place = cursor->reverse ? --cursor->places[0] : cursor->places[0]++;

    return cursor->nodes[0]->keys[place];
}
