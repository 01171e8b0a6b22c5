/* The real Host: it gives a replica the process's clocks and log, threads for its jobs, and links
 * to its peers. Core thread only. */
#pragma once

#include "node/runtime/core.h"
#include "node/runtime/peers/peers.h"

/* It points into itself, so do not copy it. */
typedef struct Runtime {
    const Configuration *configuration;
    Host host;
    Inbox *inbox;
    Core *core;
    Peers *peers;
} Runtime;

/* Both outlive it. Nothing of `self` is used before the first turn. */
void runtime_init(Runtime *runtime, const Configuration *configuration, const PeerSelf *self);
/* Gives the host its disk: the data directory, which is made if it is missing. */
MUST_USE Status runtime_open_disk(Runtime *runtime, Error *error);
/* Once the peers have stopped, no job is left, and nothing more is posted. */
void runtime_destroy(Runtime *runtime);
