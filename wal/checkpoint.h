/* A checkpoint file, checkpoint-NUMBER; until it is whole and in use, draft-NUMBER. Nothing in it
 * is particular to a node, so a follower takes the leader's byte for byte.
 *
 *   header  an envelope, "TIDE-CHK": log index, term
 *   blocks  each: size (4), checksum (8), data
 *   end     a block with no data, whose size field is 0xffffffff
 *
 * A block's checksum is the XXH3-64 of its data, seeded with its size field plus the checksum of
 * the block before; for the first block, plus the log index and the term. */
#pragma once

#include "wal/manifest.h"

struct CheckpointDraft {
    File file;
    CheckpointFile contents; /* `size` is what has been written */
    Format format;
    uint64_t synced_bytes;
    uint64_t checksum; /* of the last block */
    bool copied;       /* it takes bytes, not blocks */
    bool finished;
    bool kept; /* the manifest may name it */
};

Path checkpoint_path(uint64_t number);
Path draft_path(uint64_t number);

MUST_USE Status draft_create(Disk *disk, uint64_t number, LogPosition position,
                             CheckpointDraft **draft, Error *error);
/* Durably gives a finished draft a checkpoint's name. It counts once the manifest names it. */
MUST_USE Status draft_rename(CheckpointDraft *draft, Error *error);

/* STATUS_DAMAGED unless the file's size and position are as expected. */
MUST_USE Status checkpoint_open(Disk *disk, const CheckpointFile *expected,
                                CheckpointReader **reader, Error *error);

/* Where a block starts. All zeros is the first. */
typedef struct CheckpointPlace {
    uint64_t offset;
    uint64_t checksum; /* of the block before */
    bool ended;
} CheckpointPlace;

/* Checks about `bytes` of blocks, and one at least, and moves the place past them. */
MUST_USE Status checkpoint_check_blocks(CheckpointReader *reader, CheckpointPlace *place,
                                        size_t bytes, Error *error);
