/* From a data directory to the state that the node had: the checkpoint, then the WAL. */
#pragma once

#include "node/replica/checkpoints/checkpoints.h"

typedef struct Recovered {
    Store *store;
    Format format; /* of the directory */
    Raft *raft;
    Checkpoint checkpoint; /* all zeros if there is none */
} Recovered;

/* Blocks. It also sets the context's incarnation, fills the founders, and starts the staging. A
 * solitary node with an empty directory founds its cluster here.
 *
 * After a failure only the founders are left to free. */
MUST_USE Status recovery_run(Context *context, Service *service, Founders *founders,
                             Staging *staging, Recovered *recovered, Error *error);
