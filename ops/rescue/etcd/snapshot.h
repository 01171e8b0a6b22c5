/* Reads the file that "etcdctl snapshot save" makes of an etcd: its database, and then a hash. It
 * may hold any bytes at all. The state that it gives follows from the file and the options alone.
 */
#pragma once

#include "ops/rescue/etcd/replay.h"

typedef struct SnapshotOptions {
    const CommitId *at; /* the revision to stop at; NULL for the last */
    bool hash_optional; /* as for the database in etcd's own directory; a wrong hash still fails */
    uint64_t superseded_bytes_max;
} SnapshotOptions;

/* What its user should hear of. */
typedef struct SnapshotFacts {
    bool has_hash;
    History history;
    LostLeases lost_leases;
    uint64_t users;
    uint64_t roles;
} SnapshotFacts;

/* Fills a new engine. After a failure it can only be destroyed: STATUS_DAMAGED, STATUS_TOO_LARGE
 * for a live key past the limits, or STATUS_USAGE for a file that the options do not fit. */
MUST_USE Status snapshot_load(File *file, const SnapshotOptions *options, Engine *engine,
                              SnapshotFacts *facts, Error *error);
