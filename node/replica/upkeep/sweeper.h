/* Frees what no reader needs, on every node: the versions below the horizon, in slices between
 * commits, and the pins that their readers have left. */
#pragma once

#include "node/replica/log/staging.h"

typedef struct SweepPass {
    Millis due_ms; /* of its next slice */
    uint64_t versions;
    uint64_t elapsed_us;
} SweepPass;

typedef struct Sweeper {
    Context *context;
    const Staging *staging;
    Readers *readers;

    SweepPass pass;
    Millis readers_ms; /* when they are next looked over */
} Sweeper;

void sweeper_init(Sweeper *sweeper, Context *context, const Staging *staging, Readers *readers);

/* The versions. */
void sweeper_step(Sweeper *sweeper);
/* The pins. */
void sweeper_tick(Sweeper *sweeper);
