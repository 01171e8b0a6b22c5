/* Packs rows as the blocks of an image, and has an engine load each, so that what comes from etcd
 * passes the same checks as a backup. engine/image_format.h gives the order of the calls.
 *
 * etcd notes no times, so every time is 0 and the image follows from the snapshot alone. */
#pragma once

#include "engine/chain.h"
#include "engine/image_format.h"

/* Set `engine`, and leave the rest zero. */
typedef struct Blocks {
    Engine *engine;
    Buffer block; /* empty if none is open */
    BlockKind kind;
    uint64_t number;
    uint64_t loaded_bytes;
    Buffer changes; /* of the commit in the making */
    uint64_t change_count;
} Blocks;

MUST_USE Status blocks_begin(Blocks *blocks, CommitId horizon, CommitId commit, CommitId compacted,
                             Error *error);
MUST_USE Status blocks_add_base(Blocks *blocks, Space space, const Entry *entry, Error *error);
/* An empty value deletes. */
void blocks_add_change(Blocks *blocks, Space space, Bytes key, Bytes value, LeaseId lease);
/* Of the changes since the last one. */
MUST_USE Status blocks_add_commit(Blocks *blocks, CommitId id, Error *error);
MUST_USE Status blocks_end(Blocks *blocks, Error *error);
void blocks_free(Blocks *blocks);
