/* What every kind of proposal is checked with: the staged data, and the record and the answer that
 * are being made. A check ends in one of three ways:
 *
 *   it adds steps                the record is a commit, which is then applied
 *   it logs a header             the record has no steps, and the answer is final
 *   it refuses                   the change has failed, and the answer holds the error */
#pragma once

#include "engine/apply/change.h"
#include "wal/base/pack.h"

typedef struct Proposer {
    Change *change;
    Keyspace *keyspace; /* the change's */
    const Mark *staged;
    const Proposal *proposal;
    bool full; /* the memory quota was reached when the proposal began */

    Buffer record;
    Buffer answer; /* left empty for {commit} */

    /* Room for the key and the value of a step. */
    Buffer key;
    Buffer value;
} Proposer;

void proposer_init(Proposer *proposer, Change *change);
void proposer_free(Proposer *proposer);
/* Empties the record and the answer. */
void proposer_clear(Proposer *proposer);

/* Starts the record anew, with the change's header. */
void proposer_open_record(Proposer *proposer, RecordKind kind);
/* Opens a commit's record, if none is open. */
void proposer_add_step(Proposer *proposer, Step step);
/* Adds a step that sets the key to what has been packed into `value`, which is left empty. */
void proposer_add_set(Proposer *proposer, Space space, Bytes key);
/* Ends the record with the answer. */
void proposer_close_record(Proposer *proposer);
/* Makes a record of only the header and the answer. */
void proposer_log_header(Proposer *proposer, RecordKind kind);

/* The answers {commit} and {commit, name: number}. */
void proposer_answer(Proposer *proposer, CommitId commit);
void proposer_answer_with(Proposer *proposer, CommitId commit, const char *name, uint64_t number);

/* Answers with the change's error. The caller packs `more_fields` fields into what is returned. */
Buffer *proposer_refuse(Proposer *proposer, size_t more_fields);
void proposer_refuse_for_space(Proposer *proposer);

/* Fails the change with that status and message, and then does as proposer_refuse. */
#define REFUSE(proposer, more_fields, status, ...)                    \
    (error_format(&(proposer)->change->error, (status), __VA_ARGS__), \
     proposer_refuse((proposer), (more_fields)))

/* The same, with the one further field `cause`. */
#define REFUSE_WITH_CAUSE(proposer, cause, status, ...) \
    pack_string_field(REFUSE((proposer), 1, (status), __VA_ARGS__), "cause", (cause))

/* These refuse the proposal if they return false. */

/* Whether the view that `field` gives is from the staged horizon to the staged commit. */
bool proposer_check_view(Proposer *proposer, const char *field, CommitId view);
/* Whether one more of `count` things may be made, within their limit and the memory quota. */
bool proposer_check_room(Proposer *proposer, const char *things, size_t count, size_t limit);
/* Whether the record is still within RECORD_BYTES_MAX. */
bool proposer_check_record_size(Proposer *proposer);
/* Whether the staged format allows this kind of proposal. */
bool proposer_check_format(Proposer *proposer);
