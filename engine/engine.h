/* The state machine, as its one writer sees it. Readers use view.h.
 *
 * A record is staged above the published commit, where no view can see it, and is later published
 * or discarded. Its change to the data is made in slices, so that a large commit never keeps the
 * writer's thread for long. A leader's change starts from a proposal and makes the record; a
 * follower's starts from that record; both leave the same state. */
#pragma once

#include "engine/proposal.h"
#include "wal/base/error.h"

typedef struct Engine Engine;

typedef struct EngineOptions {
    /* No other thread reads, so grace periods end at once and every step is deterministic. */
    bool single_threaded;
    /* At this, writes that add data are refused with no_space. Followers refuse nothing. */
    size_t memory_bytes_max;
} EngineOptions;

typedef struct Moment {
    Millis cluster_ms; /* never falls, and never runs faster than real time */
    Millis wall_ms;    /* since 1970; for people only */
} Moment;

Engine *engine_create(const EngineOptions *options);
/* Any thread, once there are no pins. Waits for open views to close. */
void engine_destroy(Engine *engine);

/* Starts a change. What is passed stays in place until the change is sealed or discarded. */
void engine_begin_proposal(Engine *engine, const Proposal *proposal, Moment now);
/* STATUS_DAMAGED if the record is malformed or its commit id is not the next. */
MUST_USE Status engine_begin_record(Engine *engine, Bytes record, Error *error);

/* Works on the change and takes the cost off `*budget`; a step is about one lookup or one write of
 * a small value. Sets `*finished`, or uses up the budget. Only a record's change can fail. */
MUST_USE Status engine_work(Engine *engine, size_t *budget, bool *finished, Error *error);

/* What a finished proposal came to. Valid until the next change begins. */
typedef struct Decision {
    /* To append to the log. Empty if nothing is to be logged (a retry, a full session table, a
     * chore that had nothing to do): the change is then over, and is not sealed. */
    Bytes record;
    /* The encoded reply. It may be sent once everything staged so far has been published. */
    Bytes answer;
    Status status; /* of the answer */
} Decision;

Decision engine_decision(const Engine *engine);

/* Ends a finished change: its record is the log's entry at `index`. */
void engine_seal(Engine *engine, LogIndex index);
/* Shows readers the records sealed at or below `index`. A change may be in progress. */
void engine_publish(Engine *engine, LogIndex index);
/* Undoes the change in progress, if any, and then the records sealed at or above `index`. */
void engine_discard(Engine *engine, LogIndex index);

/* The commit id that a record holds, or 0. Needs no engine. */
CommitId record_commit(Bytes record);
/* The format that a record raises the cluster to, or 0. Needs no engine. */
Format record_format(Bytes record);
/* Appends an account of a record for people, in lines that are safe for a terminal. */
MUST_USE Status record_describe(Bytes record, Buffer *text, Error *error);

/* Whether a leader should propose PROPOSE_CHORE: a slice of an index to build or to clear away,
 * or a lease that has run out. Cheap. Not during a change. */
bool engine_has_chore(const Engine *engine, Millis cluster_ms);
/* The last cluster time at which every lease still holds; UINT64_MAX if there is none. Cheap. */
Millis engine_next_deadline(const Engine *engine);
/* The format as of the newest staged record, and of the newest published one. */
Format engine_staged_format(const Engine *engine);
Format engine_published_format(const Engine *engine);

/* The published commit that was the newest at that cluster time, or the horizon if that is
 * later. */
CommitId engine_commit_at(const Engine *engine, Millis cluster_ms);
/* A number that tells a published commit from one of another history that has the same id. 0 for
 * commit 0, and for one that is not from the horizon up to the published commit. */
uint64_t engine_commit_stamp(const Engine *engine, CommitId commit);
/* The lowest horizon that would free about `bytes`; the published commit if none would. */
CommitId engine_horizon_freeing(const Engine *engine, size_t bytes);
/* The oldest named pin's view, or UINT64_MAX. */
CommitId engine_oldest_named_pin(const Engine *engine);
/* Whether a vacuum record would forget any session. */
bool engine_has_idle_sessions(const Engine *engine, Millis cluster_ms);

/* Removes what neither the horizon nor this engine's pins nor an open view needs, and takes the
 * versions visited off `*budget`. True if there is more to do, now or after a grace period.
 * Also hands retired memory over to be freed, so call it now and then even when idle. May be
 * called during a change. */
bool engine_sweep(Engine *engine, size_t *budget);

typedef struct EngineStats {
    CommitId staged;
    Millis cluster_ms;        /* of the newest staged record */
    size_t memory_bytes;      /* what the quota counts */
    size_t version_log_bytes; /* superseded versions, tombstones and commit lists not yet swept */
    size_t sweepable_bytes;   /* the part of that at or below the horizon */
    uint64_t keys;            /* live user keys */
    uint64_t versions;
    uint64_t versions_swept;
    uint64_t sessions;
    uint64_t leases;
} EngineStats;

/* Cheap. */
EngineStats engine_stats(const Engine *engine);
