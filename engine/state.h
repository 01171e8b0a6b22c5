/* The inside of an engine, for the files that implement its public headers. Nothing in propose/,
 * apply/ or the data below them sees it. */
#pragma once

#include "engine/database.h"
#include "engine/pin.h"

typedef struct Stager Stager;

typedef struct Sweep {
    CommitId next_floor; /* becomes the floor once `grace` has ended */
    GracePeriod grace;
    size_t place; /* in the commit after the list's first */
} Sweep;

struct Engine {
    /* What readers use, beside the trees and the commit list. */
    _Atomic(CommitId) visible_commit;
    _Atomic(CommitId) visible_horizon;
    _Atomic(CommitId) visible_compacted;
    Pins pins;

    Database database;

    EngineOptions options;
    Stager *stager;
    bool changing; /* a change has begun, and is neither sealed nor discarded */
    Sweep sweep;
    struct Loader *loader; /* while an image is loaded */
};
