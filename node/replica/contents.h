/* What a replica keeps in its store. A charter is the cluster's id and its first membership. A
 * checkpoint is a block with the membership, and then the engine's image. */
#pragma once

#include "engine/image.h"
#include "replication/raft/membership.h"
#include "wal/store.h"

#include <stdatomic.h>

void contents_encode_founders(uint64_t cluster, const Membership *founders, Buffer *out);
MUST_USE bool contents_decode_founders(Bytes in, uint64_t *cluster, Membership *founders);

/* The rest block, and fail with STATUS_UNAVAILABLE once `*halted` is set. */

/* Writes the blocks and finishes the draft. */
MUST_USE Status contents_write(CheckpointDraft *draft, const Membership *membership, Image *image,
                               const atomic_bool *halted, Error *error);
/* Fills a new engine. After a failure it can only be destroyed. */
MUST_USE Status contents_read(CheckpointReader *reader, Membership *membership, Engine *engine,
                              const atomic_bool *halted, Error *error);
/* Checks every block against its checksum. */
MUST_USE Status contents_check(CheckpointReader *reader, const atomic_bool *halted, Error *error);
