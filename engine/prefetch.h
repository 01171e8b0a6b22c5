/* Looking ahead. A write waits for memory four times in a row: for its leaf, its key, and two of
 * its versions. Fetching those for many keys side by side overlaps the waits. It changes nothing.
 */
#pragma once

#include "engine/engine.h"

#define PREFETCH_KEYS_MAX 32

/* Borrowed keys that are about to be written, or read. Start with a count of 0. */
typedef struct Prefetch {
    Bytes keys[PREFETCH_KEYS_MAX];
    size_t count;
} Prefetch;

/* Each adds the keys that there is room for. A malformed record adds fewer. */
void prefetch_add_record(Prefetch *prefetch, Bytes record);
void prefetch_add_proposal(Prefetch *prefetch, const Proposal *proposal);

/* The writer's thread. */
void prefetch_run(const Prefetch *prefetch, const Engine *engine);
/* Any thread, within an RCU section. It fetches each key's newest version. */
void prefetch_for_reads(const Prefetch *prefetch, const Engine *engine);
