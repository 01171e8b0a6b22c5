/* Finds how much of etcd's history can become commits, one for each revision. */
#pragma once

#include "ops/rescue/etcd/buckets.h"

/* What became of the revisions before the oldest. */
typedef enum HistoryCut {
    CUT_BY_ETCD,       /* there are none, or etcd has compacted them */
    CUT_FOR_MEMORY,    /* they hold too much that was overwritten or deleted */
    CUT_FOR_LIMITS,    /* one holds a key or a value that is too large */
    CUT_FOR_ODD_WRITE, /* no commit leads from one to the next, as when a txn deletes a key and
                          puts it again, or a revision is missing */
} HistoryCut;

typedef struct History {
    CommitId oldest; /* 0 if it is whole */
    CommitId newest;
    HistoryCut cut;
} History;

/* Reads every row. The history ends at `*at`, or with NULL at etcd's last revision; STATUS_USAGE if
 * the file lacks that. Of overwritten and deleted rows it holds about `superseded_bytes_max`. */
MUST_USE Status history_find(const Bolt *bolt, const CommitId *at, uint64_t superseded_bytes_max,
                             History *history, Error *error);
