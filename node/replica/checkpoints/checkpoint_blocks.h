/* What a checkpoint's blocks hold: the membership in the first, and then the engine's image.
 *
 * These functions block, and fail with STATUS_UNAVAILABLE once `*halted` is set. */
#pragma once

#include "engine/image.h"
#include "replication/raft/membership.h"
#include "wal/store.h"

#include <stdatomic.h>

/* Writes the blocks and finishes the draft. */
MUST_USE Status checkpoint_blocks_write(CheckpointDraft *draft, const Membership *membership,
                                        Image *image, const atomic_bool *halted, Error *error);
/* Fills a new engine. After a failure it can only be destroyed. */
MUST_USE Status checkpoint_blocks_load(CheckpointReader *reader, Membership *membership,
                                       Engine *engine, const atomic_bool *halted, Error *error);
/* Checks every block against its checksum. */
MUST_USE Status checkpoint_blocks_check(CheckpointReader *reader, const atomic_bool *halted,
                                        Error *error);
