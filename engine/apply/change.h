/* What one record does to the data, while that is in progress. Writes go straight onto the chains,
 * above the staged commit, so each sees those before it and no view sees any.
 *
 * The work is paid for from a budget and can pause between any two steps. Throughout apply/ and
 * propose/, a function that returns false for "not finished" is called again with a new budget. */
#pragma once

#include "engine/database.h"

typedef struct Change {
    Database *database;
    Keyspace *keyspace; /* the database's */
    RecordHeader header;
    Bytes answer; /* as the record holds it */
    WriteSet written;
    size_t memory_bytes_max;
    size_t budget;

    bool scan_paused; /* a scan ran out of budget, and goes on at `resume_key` */
    Buffer resume_key;

    /* Once this is set the change has failed, and all that is left is to undo it. */
    Error error;
} Change;

void change_init(Change *change, Database *database);
void change_free(Change *change);

/* The change before has been sealed or discarded. A follower's quota is SIZE_MAX. */
void change_begin(Change *change, const RecordHeader *header, size_t memory_bytes_max);

static inline bool change_failed(const Change *change)
{
    return change->error.status != STATUS_OK;
}

static inline bool change_may_go_on(const Change *change)
{
    return change->budget > 0 && !change_failed(change);
}

/* Takes the cost of one step that handles so many bytes off the budget. */
void change_spend(Change *change, size_t bytes);
/* Fails with STATUS_NO_SPACE. */
void change_fail_for_space(Change *change);

/* Returns false to end the scan. */
typedef bool (*KeyVisitor)(void *context, TreeKey *key);

/* Visits the keys in the range, dead ones too. False if the budget ran out: make the same call
 * again, before any other scan. */
bool change_scan(Change *change, Space space, KeyRange range, KeyVisitor visit, void *context);

/* Gives the key its version of this commit. An empty value deletes the key, if it is live. */
void change_write(Change *change, Space space, Bytes key, Bytes value, LeaseId lease);
/* Does nothing unless the key, which may be NULL, is live. Costs no budget. */
void change_delete(Change *change, TreeKey *key);

/* Takes back the writes, a step for each. False if the budget ran out. */
bool change_undo(Change *change);
/* Takes them all back at once. */
void change_discard(Change *change);
