/* The tree's nodes, shared by its reading half and its writing half.
 *
 * A node covers one range of keys for its whole life: a split or a merge makes new nodes. So a
 * reader that is still in a replaced node finds there every key that has been in that range all
 * along. Only two things change in place: a pointer to a child is swapped for one to a node of the
 * same range, and a leaf grows at its end. */
#pragma once

#include "engine/tree.h"

#define NODE_KEYS_MAX 32
#define NODE_PREFIX_BYTES 24

struct TreeNode {
    _Atomic uint16_t count;
    uint8_t level;      /* 0 in a leaf */
    uint8_t next_place; /* the writer's: where a run of ascending inserts would go on, or 0 */
    uint32_t shared;    /* all its keys start with the same `shared` bytes */
    uint8_t prefix[NODE_PREFIX_BYTES]; /* the first of those */
    uint64_t slices[NODE_KEYS_MAX];    /* of each key, the eight bytes after those */
    /* Above the leaves these are separators, which the tree owns: keys[i] is above all of
     * children[i], and at or below all of children[i + 1]. */
    TreeKey *keys[NODE_KEYS_MAX];
    _Atomic(TreeNode *) children[]; /* none in a leaf */
};

struct Tree {
    _Atomic(TreeNode *) root;
    /* Keeps the writer's counters off the cache line that every reader loads. */
    uint8_t gap[64];
    Reclaimer *reclaimer;
    bool loading;
    size_t key_count;
    size_t memory_bytes;
};

static inline int node_count(const TreeNode *node)
{
    return atomic_load_explicit(&node->count, memory_order_acquire);
}

static inline TreeNode *node_child(const TreeNode *node, int place)
{
    return atomic_load_explicit(&node->children[place], memory_order_acquire);
}

static inline TreeNode *tree_root(const Tree *tree)
{
    return atomic_load_explicit(&tree->root, memory_order_acquire);
}

/* Padded with zeros, so unequal slices order their keys, and equal ones say nothing. */
static inline uint64_t key_slice(Bytes key, size_t shared)
{
    size_t left = key.size - shared;
    uint64_t slice = 0;

    if (left >= sizeof slice) {
        return load_u64(key.data + shared);
    }
    for (size_t i = 0; i < left; i++) {
        slice |= (uint64_t)key.data[shared + i] << (56 - 8 * i);
    }
    return slice;
}

typedef struct NodeSearch {
    int count; /* of the keys searched */
    int place; /* of the first key at or above the one sought */
    bool exact;
    bool shares_prefix;
} NodeSearch;

NodeSearch node_search(const TreeNode *node, Bytes key);

/* The child of an inner node whose range holds the key. */
static inline int node_route(const TreeNode *node, Bytes key)
{
    NodeSearch search = node_search(node, key);

    return search.place + (search.exact ? 1 : 0);
}
