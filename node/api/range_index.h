/* Finds, among many ranges, those that contain a key.
 *
 * An interval tree: an AVL tree in the order of the ranges' starts, where each node knows the range
 * below it that ends last. Equal ranges share one place in it. Whatever the ranges are, adding,
 * removing and a search each take logarithmic time, and a search at most that again for each
 * different range that it finds. It allocates nothing, and no address affects its order. */
#pragma once

#include "wal/base/bytes.h"
#include "wal/base/list.h"

/* A member of whatever has the range. It needs no initializing, and its fields are the index's. */
typedef struct RangeNode {
    List equals; /* a ring, oldest first. Only the oldest is in the tree, and uses the rest */
    int height;  /* 0 if it is not in the tree */
    struct RangeNode *parent;
    struct RangeNode *children[2];
    struct RangeNode *ends_last; /* of itself and all below it */
} RangeNode;

/* The range that a node stands for. It does not change while the node is in the index. */
typedef KeyRange RangeOf(RangeNode *node);

typedef struct RangeIndex {
    RangeOf *range_of;
    RangeNode *root;
    size_t count;
} RangeIndex;

void range_index_init(RangeIndex *index, RangeOf *range_of);

void range_index_add(RangeIndex *index, RangeNode *node);
void range_index_remove(RangeIndex *index, RangeNode *node);

/* It may remove and free the node that it is given, and change nothing else in the index. */
typedef void RangeVisitor(void *context, RangeNode *node);

/* Both visit by start, then by end, and equal ranges in the order in which they were added. */
void range_index_find(RangeIndex *index, Bytes key, RangeVisitor *visit, void *context);
void range_index_each(RangeIndex *index, RangeVisitor *visit, void *context);
