/* A record is a run of MessagePack items; docs/records.md has the tables.
 *
 *   kind, cluster_ms, wall_ms, session [, sequence, done]
 *   a commit: its id; a vacuum: horizon, cutoff_ms; a raise: format; a renewal: lease, deadline_ms
 *     a compaction: the mark
 *   steps, in a commit only
 *   STEP_END, the answer or nil */
#pragma once

#include "engine/chain.h"

/* These numbers, and those of the steps, are stored. */
typedef enum RecordKind {
    RECORD_COMMIT = 1,
    RECORD_ANSWER,
    RECORD_VACUUM,
    RECORD_RAISE,
    RECORD_RENEWAL,
    RECORD_COMPACTION,
} RecordKind;

typedef struct Renewal {
    LeaseId lease;
    Millis deadline_ms;
} Renewal;

typedef struct RecordHeader {
    RecordKind kind;
    Moment moment;
    Attempt attempt;
    CommitId commit;
    CommitId horizon;
    Millis cutoff_ms; /* sessions idle since before this are forgotten */
    Format format;
    Renewal renewal;
    CommitId compacted;
} RecordHeader;

typedef enum StepKind {
    STEP_END,          /* value: the answer; empty for {commit}, or for none */
    STEP_PUT,          /* key, value; number: the lease */
    STEP_DELETE,       /* key */
    STEP_DELETE_RANGE, /* key, to */
    STEP_SET,          /* space, key, value */
    STEP_UNSET,        /* space, key */
    STEP_REVOKE,       /* number: the lease */
    STEP_BUILD,        /* key: the index's name; number: the live keys to take */
    STEP_CLEAR,        /* key: the index's id; number: the live entries to take */
    STEP_KIND_COUNT,
} StepKind;

typedef struct Step {
    StepKind kind;
    Space space;
    Bytes key;
    Bytes to;
    Bytes value;
    uint64_t number;
} Step;

void record_pack_header(Buffer *out, const RecordHeader *header);
void record_pack_step(Buffer *out, const Step *step);

/* These take from the front of `in`, and fail with STATUS_DAMAGED. */
MUST_USE Status record_unpack_header(Bytes *in, RecordHeader *header, Error *error);
MUST_USE Status record_unpack_step(Bytes *in, const RecordHeader *header, Step *step, Error *error);

/* What an encoded reply's `error` says; STATUS_OK if it has none. */
Status answer_status(Bytes answer);
