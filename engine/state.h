/* The inside of an engine. */
#pragma once

#include "engine/database.h"
#include "engine/job.h"
#include "engine/pin.h"

typedef struct Sweep {
    CommitId next_floor; /* becomes the floor once `grace` has ended */
    GracePeriod grace;
    size_t place; /* in the commit after the list's first */
} Sweep;

struct Engine {
    /* What readers use, beside the trees and the commit list. */
    _Atomic(CommitId) visible_commit;
    _Atomic(CommitId) visible_horizon;
    Pins pins;

    Database database;

    EngineOptions options;
    Job job;
    Sweep sweep;
    struct Loader *loader; /* while an image is loaded */
};
