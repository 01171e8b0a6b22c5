/* The ordered set of keys: a B+tree with one writer and lock-free readers.
 *
 * A reader calls inside an RCU section, and its keys and cursors are valid until that closes. The
 * writer needs no section: its cursors, and keys that it has removed, are valid until its next
 * reclaim_flush, which the tree never calls. A key keeps its address until it is removed. */
#pragma once

#include "engine/reclaim.h"
#include "wal/base/bytes.h"

#include <stdatomic.h>

typedef struct Tree Tree;
typedef struct TreeNode TreeNode;
struct Version;

typedef struct TreeKey {
    /* The caller's. NULL in a new key, and readers may see it so. */
    _Atomic(struct Version *) head;
    uint32_t size;
    uint8_t data[];
} TreeKey;

static inline Bytes tree_key_bytes(const TreeKey *key)
{
    return bytes_of(key->data, key->size);
}

Tree *tree_create(Reclaimer *reclaimer);
/* Once no reader is left. `release`, unless NULL, is given each key just before it is freed. */
void tree_destroy(Tree *tree, void (*release)(void *context, TreeKey *key), void *context);

/* While loading there is no reader, and no cursor is kept across a change: nodes are changed in
 * place or freed at once. */
void tree_set_loading(Tree *tree, bool loading);

/* NULL if absent. Any thread. */
TreeKey *tree_find(const Tree *tree, Bytes key);
/* Finds the key, or adds a copy of it with a NULL head. It may be empty, and is under 4 GiB. */
TreeKey *tree_insert(Tree *tree, Bytes key);
/* Takes out a key that is in the tree, and retires it. Its chain is the caller's to retire. */
void tree_remove(Tree *tree, TreeKey *key);

/* For the writer. The bytes are those of nodes and keys, without what is retired. */
size_t tree_key_count(const Tree *tree);
size_t tree_memory_bytes(const Tree *tree);

#define TREE_HEIGHT_MAX 16

/* Gives keys in strict order, and among them every key that is in the tree from the seek on. A key
 * that is added or removed meanwhile, also by the cursor's own thread, may or may not be given. */
typedef struct TreeCursor {
    const TreeNode *nodes[TREE_HEIGHT_MAX]; /* the leaf first */
    int places[TREE_HEIGHT_MAX];
    int leaf_count; /* as it was on entering the leaf, which may grow */
    int height;
    bool reverse;
} TreeCursor;

/* Upwards from the first key at or above `from`. */
void tree_seek(const Tree *tree, Bytes from, TreeCursor *cursor);
/* Downwards from the last key below `to`. As in a KeyRange, an empty `to` is no bound. */
void tree_seek_reverse(const Tree *tree, Bytes to, TreeCursor *cursor);
/* The first key after a seek, then each next one in the seek's direction. NULL from the end on. */
TreeKey *tree_next(TreeCursor *cursor);
