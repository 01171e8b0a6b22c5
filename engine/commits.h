/* The commit list: for each commit that is not yet swept, its time and the keys that it gave a
 * version. It serves discard, sweep, changes, the log and images. */
#pragma once

#include "engine/write_set.h"

typedef struct Commit {
    Moment moment;
    uint64_t garbage_total; /* bytes that sweeping it and all before it frees */
    uint32_t count;
    uint32_t writes; /* the keys among them that are users' */
    union {
        TreeKey *only;
        TreeKey **keys;
    };
} Commit;

typedef struct Commits {
    _Atomic(struct CommitRing *) ring;
    Reclaimer *reclaimer;
    CommitId first; /* swept: only its moment and totals remain */
    CommitId last;
    size_t memory_bytes;
} Commits;

static inline TreeKey *commit_key(const Commit *commit, size_t place)
{
    return commit->count == 1 ? commit->only : commit->keys[place];
}

/* A list of the one swept commit `first`. */
void commits_init(Commits *commits, Reclaimer *reclaimer, CommitId first, Moment moment,
                  uint32_t writes);
void commits_free(Commits *commits);

/* In constant time, for the writer or inside an RCU section. The commit stays in place until the
 * one after it is swept, and its keys until it is. */
const Commit *commits_get(const Commits *commits, CommitId id);
/* Makes the write set the last commit, and clears it. */
void commits_append(Commits *commits, Moment moment, WriteSet *written);
/* Drops the last commit, which was never published. */
void commits_drop_last(Commits *commits);
/* Makes the second commit, whose keys have been swept, the first. */
void commits_drop_first(Commits *commits);
