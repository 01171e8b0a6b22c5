/* The core thread's turns, and the lanes that run its jobs. Core thread only.
 *
 * A turn is core_deliver, replica_step, core_end_turn. */
#pragma once

#include "node/replica/replica.h"
#include "node/runtime/base/inbox.h"

typedef struct Core Core;

/* The inbox outlives it. */
Core *core_create(Inbox *inbox);
/* Once no job is left. */
void core_destroy(Core *core);

void core_start_job(Core *core, Lane lane, Job *job);
bool core_has_jobs(const Core *core);

/* Sleeps until something arrives, for `sleep_ms` at most, and then delivers the whole inbox. */
void core_deliver(Core *core, Replica *replica, Millis sleep_ms);
/* Runs the events that were deferred. */
void core_end_turn(Core *core);
