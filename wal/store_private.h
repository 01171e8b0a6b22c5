/* What the store's source files share. */
#pragma once

#include "wal/directory.h"
#include "wal/log_map.h"

#include <pthread.h>

/* What is kept in memory of each segment that the manifest names. */
typedef struct SegmentSummary {
    uint64_t size;
    Chain start; /* set when the appender reaches or passes the segment */
} SegmentSummary;

/* Locks are taken in the order in which they are declared. Recovery runs alone, and takes none. */
struct Store {
    Disk *disk;
    StoreOptions options;
    Identity identity; /* as it was at store_open */
    bool recovered;

    /* The appender's own. */
    Buffer founders;
    Format format;
    Segment active;
    uint64_t active_offset;
    Chain chain;

    pthread_mutex_t prepare_lock;  /* held while a segment is made */
    pthread_mutex_t manifest_lock; /* held from reading the manifest to replacing it */
    pthread_mutex_t state_lock;    /* guards what follows, and is never held during I/O */
    Manifest manifest;             /* changes under both locks, so either allows reading */
    Buffer summaries;              /* from the manifest's first segment to its last */
    uint64_t active_number;
    uint64_t distance; /* of the next batch */
    LogMap map;
    uint64_t last_draft;
};

/* For callers with a const Store, which locking does not change. */
void store_lock_state(const Store *store);
void store_unlock_state(const Store *store);

/* Under state_lock. */
SegmentSummary *store_summary(const Store *store, uint64_t number);
/* Under state_lock. Notes that the next batch, which follows `chain`, goes to this segment. */
void store_reach_segment(Store *store, uint64_t number, const Chain *chain);
/* Under both locks. Takes a saved manifest into use, and forgets the segments before its first. */
void store_use_manifest(Store *store, const Manifest *manifest);

/* A segment that has room for `batch_bytes`, to follow one of `previous_size` (0: none). */
SegmentHeader store_plan_segment(const Store *store, uint64_t number, uint64_t previous_size,
                                 size_t batch_bytes);
/* Appender. Opens the first unused segment with room for `batch_bytes`, made now if need be. */
MUST_USE Status store_open_spare(Store *store, size_t batch_bytes, Segment *spare, Error *error);
/* Appender. Goes on in the spare, which it takes. */
void store_switch_segment(Store *store, const Segment *spare);

/* Removes the files that `old` names and `current` does not. */
MUST_USE Status store_remove_replaced(Store *store, const Manifest *old, const Manifest *current,
                                      Error *error);

/* The distance from which batches matter once a checkpoint covers the log up to `position`. */
MUST_USE Status store_find_replay_distance(Store *store, LogPosition position, uint64_t *distance,
                                           Error *error);
