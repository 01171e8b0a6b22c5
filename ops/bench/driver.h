/* Keeps operations in flight, and times them.
 *
 * Each connection has `depth` slots, and a slot holds one operation at a time. At full speed the
 * callback that ends an operation starts the slot's next one. So no thread of the driver runs, and
 * the library sends all that one run of replies gave rise to in one system call. */
#pragma once

#include "ops/bench/histogram.h"
#include "ops/command/console.h"

#include <semaphore.h>

typedef struct Run Run;

typedef struct Slot {
    Run *run;
    TideClient *client;
    sem_t idle;
    uint64_t began_ns;
    uint64_t number; /* of its operation, from 0, if the run counts them */
    uint64_t random;

    /* The workload's. */
    uint64_t keys[2];
    TideBatch *batch;
    TidePacker *packer;
} Slot;

/* Sends an operation's first request. Unless that fails, slot_end or slot_fail follows once. */
typedef TideStatus OperationStart(Slot *slot);

typedef struct Plan {
    OperationStart *start;
    uint64_t connections;
    uint64_t depth;
    Millis duration_ms;  /* 0 for no limit */
    uint64_t operations; /* 0 for no limit */
    uint64_t rate;       /* operations a second; 0 for full speed */

    /* The workload's. */
    Bytes prefix;
    uint64_t keys;
    uint64_t batch_keys;
    TideValue value;
    CommitId view;
} Plan;

struct Run {
    Plan plan;
    Histogram latencies_ns; /* of the operations that succeeded */
    _Atomic uint64_t conflicts;
    _Atomic uint64_t errors;
    TideStatus first_status; /* of the first error */
    char first_message[400];
    uint64_t elapsed_ns;
    uint64_t processor_ns; /* of this process, library and all */

    uint64_t deadline_ns;
    _Atomic uint64_t started;
};

/* Carries out the plan, or as much as comes before a SIGINT, and fills in the rest of a run that
 * is otherwise zeros. Fails only if it cannot connect. */
MUST_USE Status driver_run(Console *console, Run *run, Error *error);

/* A TideCallback for the last request of an operation. */
void slot_end(void *context, const TideResult *result);
void slot_fail(Slot *slot, TideStatus status, const char *message);
/* A uniform number below the bound. */
uint64_t slot_random(Slot *slot, uint64_t bound);
