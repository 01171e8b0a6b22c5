/* What a checkpoint holds: a block with the membership, and then the engine's image. */
#pragma once

#include "engine/image.h"
#include "replication/raft/membership.h"
#include "wal/store.h"

#include <stdatomic.h>

/* All block, and fail with STATUS_UNAVAILABLE once `*halted` is set. */

/* Writes the blocks and finishes the draft. */
MUST_USE Status contents_write(CheckpointDraft *draft, const Membership *membership, Image *image,
                               const atomic_bool *halted, Error *error);
/* Fills a new engine. After a failure it can only be destroyed. */
MUST_USE Status contents_read(CheckpointReader *reader, Membership *membership, Engine *engine,
                              const atomic_bool *halted, Error *error);
/* Checks every block against its checksum. */
MUST_USE Status contents_check(CheckpointReader *reader, const atomic_bool *halted, Error *error);
