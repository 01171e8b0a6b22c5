#include "node/api/range_index.h"

enum {
    LEFT,
    RIGHT
};

void range_index_init(RangeIndex *index, RangeOf *range_of)
{
    *index = (RangeIndex){range_of};
}

/* An empty end is no bound, so it comes last. */
static int compare_ends(Bytes a, Bytes b)
{
    return a.size == 0 || b.size == 0 ? (a.size == 0) - (b.size == 0) : bytes_compare(a, b);
}

static int compare_ranges(KeyRange a, KeyRange b)
{
    int order = bytes_compare(a.from, b.from);

    return order != 0 ? order : compare_ends(a.to, b.to);
}

static int height_of(const RangeNode *node)
{
    return node != NULL ? node->height : 0;
}

static RangeNode *next_equal(const RangeNode *node)
{
    return CONTAINER_OF(node->equals.next, RangeNode, equals);
}

static void set_child(RangeNode *parent, int side, RangeNode *child)
{
    parent->children[side] = child;
    if (child != NULL) {
        child->parent = parent;
    }
}

/* Hangs a subtree, which may be empty, where the node hangs. */
static void transplant(RangeIndex *index, const RangeNode *node, RangeNode *subtree)
{
    RangeNode *parent = node->parent;

    if (parent == NULL) {
        index->root = subtree;
    } else {
        parent->children[parent->children[RIGHT] == node ? RIGHT : LEFT] = subtree;
    }
    if (subtree != NULL) {
        subtree->parent = parent;
    }
}

/* Brings a node up to date with its children. */
static void summarize(const RangeIndex *index, RangeNode *node)
{
    node->height = 1;
    node->ends_last = node;
    for (int side = LEFT; side <= RIGHT; side++) {
        const RangeNode *child = node->children[side];

        if (child == NULL) {
            continue;
        }
        if (child->height >= node->height) {
            node->height = child->height + 1;
        }
        Bytes end = index->range_of(child->ends_last).to;
        if (compare_ends(end, index->range_of(node->ends_last).to) > 0) {
            node->ends_last = child->ends_last;
        }
    }
}

/* Lifts the child on that side into the node's place, and returns it. */
static RangeNode *rotate(RangeIndex *index, RangeNode *node, int side)
{
    RangeNode *child = node->children[side];

    transplant(index, node, child);
    set_child(node, side, child->children[!side]);
    set_child(child, !side, node);
    summarize(index, node);
    summarize(index, child);
    return child;
}

/* From the lowest node that has changed, up to the root: any on the way may name a removed node as
 * the one that ends last. */
static void rebalance(RangeIndex *index, RangeNode *node)
{
    for (; node != NULL; node = node->parent) {
        int lean = height_of(node->children[RIGHT]) - height_of(node->children[LEFT]);

        if (lean >= -1 && lean <= 1) {
            summarize(index, node);
            continue;
        }
        int side = lean > 0 ? RIGHT : LEFT;
        RangeNode *child = node->children[side];
        if (height_of(child->children[!side]) > height_of(child->children[side])) {
            rotate(index, child, !side);
        }
        node = rotate(index, node, side);
    }
}

void range_index_add(RangeIndex *index, RangeNode *node)
{
    KeyRange range = index->range_of(node);
    RangeNode **place = &index->root;
    RangeNode *parent = NULL;

    *node = (RangeNode){0};
    index->count++;
    while (*place != NULL) {
        parent = *place;
        int order = compare_ranges(range, index->range_of(parent));
        if (order == 0) {
            list_append(&parent->equals, &node->equals);
            return;
        }
        place = &parent->children[order > 0 ? RIGHT : LEFT];
    }
    list_init(&node->equals);
    node->parent = parent;
    *place = node;
    rebalance(index, node);
}

/* The heir, which is not in the tree, takes the node's place there. */
static void replace(RangeIndex *index, const RangeNode *node, RangeNode *heir)
{
    transplant(index, node, heir);
    set_child(heir, LEFT, node->children[LEFT]);
    set_child(heir, RIGHT, node->children[RIGHT]);
    heir->height = node->height;
    heir->ends_last = node->ends_last;
}

/* With the same range, the heir needs no comparing. */
static void replace_by_equal(RangeIndex *index, const RangeNode *node, RangeNode *heir)
{
    replace(index, node, heir);
    for (RangeNode *above = heir; above != NULL && above->ends_last == node;
         above = above->parent) {
        above->ends_last = heir;
    }
}

/* Returns the lowest node that has changed, or NULL. */
static RangeNode *cut_out(RangeIndex *index, const RangeNode *node)
{
    RangeNode *heir = node->children[RIGHT];

    if (heir == NULL) {
        transplant(index, node, node->children[LEFT]);
        return node->parent;
    }
    while (heir->children[LEFT] != NULL) {
        heir = heir->children[LEFT];
    }
    RangeNode *lowest = heir->parent == node ? heir : heir->parent;
    transplant(index, heir, heir->children[RIGHT]);
    replace(index, node, heir);
    return lowest;
}

void range_index_remove(RangeIndex *index, RangeNode *node)
{
    RangeNode *equal = next_equal(node);

    index->count--;
    list_remove(&node->equals);
    if (equal == node) {
        rebalance(index, cut_out(index, node));
    } else if (node->height > 0) {
        replace_by_equal(index, node, equal);
    }
}

static bool ends_above(const RangeIndex *index, RangeNode *node, Bytes key)
{
    Bytes end = index->range_of(node).to;

    return end.size == 0 || bytes_compare(end, key) > 0;
}

static bool any_ends_above(const RangeIndex *index, const RangeNode *subtree, Bytes key)
{
    return subtree != NULL && ends_above(index, subtree->ends_last, key);
}

/* The first in a subtree that ends above the key, or NULL. */
static RangeNode *first_above(const RangeIndex *index, RangeNode *node, Bytes key)
{
    if (!any_ends_above(index, node, key)) {
        return NULL;
    }
    for (;;) {
        if (any_ends_above(index, node->children[LEFT], key)) {
            node = node->children[LEFT];
        } else if (ends_above(index, node, key)) {
            return node;
        } else {
            node = node->children[RIGHT];
        }
    }
}

/* After one that ends above the key, the next in the whole index that does, or NULL. */
static RangeNode *next_above(const RangeIndex *index, RangeNode *node, Bytes key)
{
    node = next_equal(node);
    if (node->height == 0) {
        return node;
    }
    RangeNode *next = first_above(index, node->children[RIGHT], key);
    for (; next == NULL && node->parent != NULL; node = node->parent) {
        RangeNode *parent = node->parent;

        if (parent->children[LEFT] == node) {
            next = ends_above(index, parent, key)
                       ? parent
                       : first_above(index, parent->children[RIGHT], key);
        }
    }
    return next;
}

/* The next is found before a visit. A removal reshapes the tree, but keeps its order. */
void range_index_find(RangeIndex *index, Bytes key, RangeVisitor *visit, void *context)
{
    RangeNode *node = first_above(index, index->root, key);

    while (node != NULL && bytes_compare(index->range_of(node).from, key) <= 0) {
        RangeNode *next = next_above(index, node, key);

        visit(context, node);
        node = next;
    }
}

/* Every range ends above the empty key. */
void range_index_each(RangeIndex *index, RangeVisitor *visit, void *context)
{
    Bytes empty = bytes_of_string("");
    RangeNode *node = first_above(index, index->root, empty);

    while (node != NULL) {
        RangeNode *next = next_above(index, node, empty);

        visit(context, node);
        node = next;
    }
}
