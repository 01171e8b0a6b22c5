/* The making of one record's effect, as a run of phases that can stop between any two steps.
 *
 *   a transaction   conditions -> reads -> writes -> settle -> unique -> conclude
 *   other proposals judged at once, then the steps of their record -> settle -> unique -> conclude
 *   a record        its steps -> settle -> conclude
 *
 * Writes go straight onto the chains, so each sees those before it. A refusal leaves any phase for
 * `undo`, which takes them back. */
#pragma once

#include "engine/commits.h"
#include "engine/keyspace.h"
#include "engine/record.h"

typedef struct Job Job;

/* Does at least one step of work, or enters another phase. The budget is not 0. */
typedef void (*Phase)(Job *job);

struct Job {
    Engine *engine;
    Keyspace *keyspace;
    const Proposal *proposal; /* NULL if the job began from a record */
    RecordHeader header;
    bool open;    /* begun, and neither sealed nor discarded */
    bool full;    /* the memory quota was reached when it began */
    bool guarded; /* first committer wins, against `snapshot` */
    CommitId snapshot;

    Phase phase; /* NULL once finished */
    size_t budget;
    size_t place; /* in the list that the phase goes through */
    size_t kept;  /* the keys that `settle` has moved to the front of the write set */

    WriteSet written;
    Bytes unread; /* the record's further steps */
    Step step;
    bool stepping;     /* `step` is partly applied */
    uint64_t taken;    /* what the walk under way has counted */
    bool resuming;     /* a walk is under way, and goes on at `resume_key` */
    Buffer resume_key; /* after a slice: where the next one starts */
    Bytes building;    /* the name of the index that a chore is building */

    Error error;
    Buffer record;
    Buffer answer;
    Bytes logged_answer; /* as the record has it */
    Buffer results;      /* the items of a list that the answer will hold */
    size_t result_count;

    /* Room for work; nothing in it is kept from one call of a phase to the next. */
    Bounds bounds;
    Buffer old_key;
    Buffer new_key;
    Buffer value;
};

/* job.c */

void job_free(Job *job);
void job_enter(Job *job, Phase phase);
/* Takes the cost of one step that handles so many bytes off the budget. */
void job_spend(Job *job, size_t bytes);

/* Returns false to end the walk. */
typedef bool (*KeyVisitor)(Job *job, TreeKey *key);

/* Visits the keys in the range, dead ones too. False if the budget ran out: call again. */
bool job_walk(Job *job, Space space, KeyRange range, KeyVisitor visit);
/* Gives the key its version of this commit. An empty value deletes the key, if it is live. */
void job_write(Job *job, Space space, Bytes key, Bytes value, LeaseId lease);
void job_delete(Job *job, TreeKey *key);
/* Takes back the last write of the write set. */
void job_unwrite(Job *job);

/* Starts the leader's record anew. */
void job_open_record(Job *job, RecordKind kind);
/* Ends it with `answer`, which is left empty for {commit}. */
void job_close_record(Job *job);
/* Finishes with a record that holds only `answer`. */
void job_log_answer(Job *job);
/* Gives up with `error`. The caller packs `more_fields` fields into the answer that is returned. */
Buffer *job_refuse(Job *job, size_t more_fields);
void job_conclude(Job *job);

#define REFUSE(job, more_fields, status, ...) \
    (error_format(&(job)->error, (status), __VA_ARGS__), job_refuse((job), (more_fields)))

/* apply.c */

/* Applies `step`. False if the budget ran out: call again. */
bool apply_step(Job *job);
void apply_record(Job *job);

/* settle.c */

void settle_writes(Job *job);
/* Makes the index's entries follow a change of the key's document. Either may be empty. */
void settle_index(Job *job, const IndexInfo *index, Bytes key, Bytes before, Bytes after);

/* transaction.c */

void transaction_begin(Job *job);
/* Whether the job is guarded and another commit above its snapshot wrote the key, which may be
 * NULL. If so, the job is refused. */
bool transaction_conflicts(Job *job, const TreeKey *key);

/* admin.c */

/* Judges any proposal but a transaction. */
void admin_begin(Job *job);
/* Turns a slice of a build that was refused, with `answer`, into the failure of its index. */
void admin_fail_build(Job *job);
void admin_refuse_for_space(Job *job);
/* Whether the proposal may put a key on the lease. If not, the job is refused. */
bool admin_may_use_lease(Job *job, LeaseId id);
/* Whether the view that `field` gives is from the staged horizon to the staged commit. If not, the
 * job is refused. */
bool admin_check_view(Job *job, const char *field, CommitId view);
