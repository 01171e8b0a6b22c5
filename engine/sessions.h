/* The table that makes a retried write take effect once. Writer thread only.
 *
 * Its published part follows from the published records alone, so it is alike on every replica.
 * Its staged part holds what the records above them will add. */
#pragma once

#include "engine/proposal.h"
#include "wal/base/error.h"

#define SESSIONS_BYTES_MAX (64 * MIB)
#define SESSION_ANSWERS_MAX 65536
#define SESSION_IDLE_MS ((Millis)3600000)
#define SESSION_IDLE_CROWDED_MS ((Millis)600000)

typedef struct Sessions Sessions;

/* With empty `bytes` it stands for the reply {commit}, which takes no allocation. Otherwise it is
 * that encoded reply, of at most RECORD_BYTES_MAX, and `commit` is not kept. */
typedef struct SessionAnswer {
    Status status;
    CommitId commit;
    Bytes bytes;
} SessionAnswer;

typedef enum SessionVerdict {
    SESSION_NEW,
    SESSION_ANSWERED,
    SESSION_DONE,      /* at or below an earlier write's `done`: bad_request */
    SESSION_FORGOTTEN, /* older than the answers that are kept: unknown_outcome */
    SESSION_FULL,      /* new, but there is no room for its answer: overloaded */
} SessionVerdict;

Sessions *sessions_create(void);
void sessions_destroy(Sessions *sessions);

/* A leader's question, answered from both parts. An attempt with no session is new. The answer's
 * bytes are valid until the table next changes. */
SessionVerdict sessions_lookup(const Sessions *sessions, const Attempt *attempt,
                               SessionAnswer *answer);

/* The next two note what the record at `index` does once published; `index` never falls between
 * discards. They copy what they keep, and refuse nothing. */

/* Does nothing if the attempt has no session. Its name is at most NAME_BYTES_MAX. */
void sessions_stage(Sessions *sessions, LogIndex index, const Attempt *attempt, Millis cluster_ms,
                    const SessionAnswer *answer);
/* A vacuum record forgets the sessions whose last write was before `cutoff_ms`. */
void sessions_stage_forget(Sessions *sessions, LogIndex index, Millis cutoff_ms);
/* Applies what was staged at or below `index`. */
void sessions_publish(Sessions *sessions, LogIndex index);
/* Drops what was staged at or above `index`. */
void sessions_discard(Sessions *sessions, LogIndex index);

/* The cutoff that a leader puts in a vacuum record at that cluster time. 0 forgets nothing. */
Millis sessions_cutoff(const Sessions *sessions, Millis cluster_ms);
/* Whether that cutoff would forget a published session. */
bool sessions_have_idle(const Sessions *sessions, Millis cluster_ms);

/* Of the published part. The bytes are a measure that is alike on every machine. */
size_t sessions_count(const Sessions *sessions);
size_t sessions_bytes(const Sessions *sessions);

/* Gives the published part as blocks of about 1 MiB plus at most one answer; none if it is empty.
 * Equal tables give equal blocks. A block is valid only during the call that it is given to. */
void sessions_encode(const Sessions *sessions, void (*emit)(void *context, Bytes block),
                     void *context);
/* Takes those blocks, in order, into a new table. After STATUS_DAMAGED it can only be destroyed. */
MUST_USE Status sessions_load(Sessions *sessions, Bytes block, Error *error);
