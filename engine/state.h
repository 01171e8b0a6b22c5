/* The inside of an engine. */
#pragma once

#include "engine/job.h"
#include "engine/sessions.h"
#include "wal/base/list.h"

#include <pthread.h>

/* Where the state stands after a record. */
typedef struct Mark {
    LogIndex index;
    CommitId commit;
    CommitId horizon;
    Millis cluster_ms;
    Format format;
    Renewal replaced; /* if the record is a renewal: what undoes it */
} Mark;

typedef struct Sweep {
    CommitId next_floor; /* becomes the floor once `grace` has ended */
    GracePeriod grace;
    size_t place; /* in the commit after the list's first */
} Sweep;

typedef struct Pins {
    pthread_mutex_t lock;
    List list;
    bool retired;
} Pins;

struct Engine {
    /* What readers use, beside the trees and the commit list. */
    _Atomic(CommitId) visible_commit;
    _Atomic(CommitId) visible_horizon;
    Pins pins;

    Keyspace keyspace;
    Commits commits;

    EngineOptions options;
    Reclaimer *reclaimer;
    Sessions *sessions;
    Mark published;
    Mark staged;
    Buffer marks; /* of Mark: the sealed records, of which the first `marks_published` are done */
    size_t marks_published;
    Job job;
    Sweep sweep;
    struct Loader *loader; /* while an image is loaded */
};

size_t engine_memory_bytes(const Engine *engine);
/* The sealed records that are not published, oldest first. */
const Mark *engine_staged_marks(const Engine *engine, size_t *count);
/* Shows readers `published`. */
void engine_show(Engine *engine);

/* A pin on the horizon, or on `ceiling` if that is lower, in which case the caller has it pinned.
 * It holds back the sweep alone: engine_oldest_pin leaves it out. */
Pin *pin_hold_horizon(Engine *engine, CommitId ceiling);
/* The lowest commit that is pinned now or can be pinned later. */
CommitId pins_floor(Engine *engine);

void image_loader_free(struct Loader *loader);
