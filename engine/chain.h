/* The versions of one key, newest first, and the visibility rule.
 *
 * A version never changes once it is linked, except that a sweep clears `older`. */
#pragma once

#include "engine/tree.h"
#include "engine/view.h"

/* Users address only the first; catalog.h says what the others hold. These numbers are stored. */
typedef enum Space {
    SPACE_USER,
    SPACE_ENTRIES,
    SPACE_LINKS,
    SPACE_INDEXES,
    SPACE_CLEARINGS,
    SPACE_LEASES,
    SPACE_PINS,
    SPACE_COUNT,
} Space;

typedef struct Version {
    _Atomic(struct Version *) older;
    CommitId commit;
    unsigned value_size : 24; /* 0 in a tombstone, since no encoded value is empty */
    unsigned rank : 8;        /* its jump passes 2^rank - 1 versions; at 1 that is `older` */
    unsigned space : 3;
    bool rewritten : 1; /* the key was created by an earlier commit */
    bool leased : 1;
    /* The jump if rank > 1; `created` and `version` if rewritten; the lease; then the value. */
    uint8_t tail[];
} Version;

/* A version with the content of `entry`, to go in front of `older`, which may be NULL. Versions at
 * or below `floor` may have been swept. */
Version *version_create(Space space, const Entry *entry, Version *older, CommitId floor);

/* Starts to fetch what version_create reads beyond `older`, which may be NULL. */
void version_prefetch_jump(const Version *older);

static inline Version *version_older(const Version *version)
{
    return atomic_load_explicit(&version->older, memory_order_acquire);
}

/* False for NULL too: no view can tell a tombstone from nothing. */
static inline bool version_is_live(const Version *version)
{
    return version != NULL && version->value_size > 0;
}

/* These two give nothing and 0 unless the version is live. */
Bytes version_value(const Version *version);
LeaseId version_lease(const Version *version);

Entry version_entry(const Version *version, Bytes key);
/* What it takes from the allocator. */
size_t version_bytes(const Version *version);
/* What a sweep of its commit will free: the value that it replaced, and itself if a tombstone. */
size_t version_garbage_bytes(const Version *version);

/* The newest version, staged or not. `key` may be NULL. */
static inline Version *chain_head(const TreeKey *key)
{
    return key == NULL ? NULL : atomic_load_explicit(&key->head, memory_order_acquire);
}

/* The newest version at or below `view`, or NULL, in O(log n). `key` may be NULL. No sweep may have
 * passed `view`. */
Version *chain_at(const TreeKey *key, CommitId view);
/* The oldest version above `view`, given one that is above it. */
Version *chain_oldest_above(Version *version, CommitId view);
