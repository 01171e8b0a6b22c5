/* An ordered map whose versions share their nodes: a treap that copies a node before changing it
 * only if another version holds it too. So a savepoint or an open scan costs one reference, and a
 * change takes logarithmic time. A Tree pointer is one reference to one version; NULL is empty. */
#pragma once

#include "wal/base/bytes.h"

typedef struct Tree {
    struct Tree *left;
    struct Tree *right;
    size_t references;
    uint64_t priority;
    void *item; /* not owned */
    size_t key_size;
    uint8_t key[];
} Tree;

static inline Bytes tree_key(const Tree *node)
{
    return bytes_of(node->key, node->key_size);
}

Tree *tree_retain(Tree *tree);
void tree_release(Tree *tree);

void tree_put(Tree **tree, Bytes key, void *item);
void tree_remove(Tree **tree, KeyRange range);

/* These return a node, or NULL. It is valid while its version is held and unchanged. */
const Tree *tree_find(const Tree *tree, Bytes key);
const Tree *tree_after(const Tree *tree, Bytes key, bool or_at);
const Tree *tree_before(const Tree *tree, Bytes key, bool or_at);
const Tree *tree_last(const Tree *tree);
