/* The inside of a transaction: a view, the commit request so far, and its writes as an overlay. */
#pragma once

#include "node/client/batch.h"
#include "node/client/overlay.h"
#include "node/client/reader.h"

/* Where the own writes might stand in one index. Each value that a key has had stays here, so a
 * place counts only if the key has that value in the overlay of the query at hand. */
typedef struct OwnIndex {
    struct OwnIndex *next;
    char *name;
    bool is_known; /* the definition was read, at `view` */
    CommitId view;
    Buffer prefix;
    Buffer field;
    Tree *places;       /* sort key and key, to the size of the sort key */
    size_t write_count; /* of the writes that have been placed */
} OwnIndex;

struct TideTransaction {
    Reader reader;
    TideIsolation isolation;
    bool hides_own_writes;
    CommitId newest_view;

    TideBatch batch;
    ItemMark accepted; /* the end of those of batch.writes that have been checked */
    Tree *reads;       /* the encoded items of batch.reads and `guards`, to keep out repeats */
    Fields guards;     /* the conditions that stand in for `reads` under read_committed */

    Overlay overlay;
    bool needs_bases; /* some write has needed one */
    Buffer writes;    /* of Write *, one for each of batch.writes */
    Buffer dropped;   /* of Write *, rolled back while a scan could still see them */
    Buffer savepoints;
    uint64_t last_savepoint;

    List scans;
    OwnIndex *indexes;
};

static inline Write *transaction_write_at(const TideTransaction *transaction, size_t place)
{
    return ((Write *const *)(const void *)transaction->writes.data)[place];
}

/* The writes that a read sees now. Not a new reference. */
static inline Overlay transaction_overlay(const TideTransaction *transaction)
{
    return transaction->hides_own_writes ? (Overlay){0} : transaction->overlay;
}

/* Closes an item that was opened in batch.reads, and keeps it unless it is a repeat. */
void transaction_close_read(TideTransaction *transaction, ItemMark mark);
void transaction_read_key(TideTransaction *transaction, Bytes key);

/* transaction_scan.c */

/* Records what the open scans have covered, and cuts them loose. */
void transaction_end_scans(TideTransaction *transaction);
