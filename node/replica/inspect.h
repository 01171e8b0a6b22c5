/* A look inside a replica, for the simulator and the fuzzers. The server takes none. */
#pragma once

#include "node/replica/log/staging.h"
#include "node/replica/replica.h"

typedef struct Inspection {
    const Context *context;
    uint64_t cluster; /* 0 until the node has one */
    Raft *raft;
    const Staging *staging;
    bool deciding; /* the engine is at work on a proposal */
} Inspection;

Inspection replica_inspect(const Replica *replica);
