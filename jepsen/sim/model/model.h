/* The database as the guarantees describe it: a plain copy of the whole state for each commit. The
 * log says only in which order errands took effect; what each did is worked out here from its
 * request. */
#pragma once

#include "engine/view.h"
#include "jepsen/sim/model/leases.h"

typedef struct Cell {
    bool live;
    CommitId changed; /* also by a deletion */
    CommitId created;
    uint64_t version;
    LeaseId lease;
    bool is_text; /* a txn has put it, so it is no document */
    uint64_t number;
    uint64_t errand;
    size_t padding;
} Cell;

typedef struct ModelIndex {
    bool exists;
    CommitId ready; /* 0 while it is being built */
} ModelIndex;

typedef struct ModelPin {
    CommitId created; /* 0: there is none */
    CommitId view;
} ModelPin;

typedef struct Snapshot {
    CommitId commit;
    Micros earliest_us; /* it was not proposed before this */
    Micros committed_us;
    Cell cells[KEYS];
    ModelIndex indexes[INDEX_NAMES];
    ModelPin pins[PIN_NAMES];
    /* As the first node to show this view gave it. */
    bool has_digest;
    uint8_t digest[DIGEST_BYTES];
    Micros shown_us[MACHINES_MAX]; /* when each node last came to publish it */
} Snapshot;

typedef struct Model {
    Sim *sim;
    Buffer snapshots;
    CommitId horizon;
    CommitId empty_commit; /* the last that a leader made for etcd's API */
    Buffer compactions;    /* in the order of the log */
    Millis cluster_ms;     /* of the newest record */
    Format format;
    LogIndex raised; /* the entry that raised it, or 0 */
    Leases leases;
} Model;

void model_init(Model *model, Sim *sim);
void model_free(Model *model);

CommitId model_newest(const Model *model);
/* Valid until the next is added. */
Snapshot *model_at(const Model *model, CommitId commit);
/* Makes it the newest, committed now. */
void model_add(Model *model, const Snapshot *next);

/* The compaction mark, as of the log's entry at that index. */
CommitId model_compacted(const Model *model, LogIndex index);
void model_compact(Model *model, LogIndex index, CommitId mark);
