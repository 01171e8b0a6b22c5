/* The core thread's inbox, and the lanes that run its jobs.
 *
 * A turn of the core thread is core_deliver, replica_step, core_end_turn. Whoever fills the inbox
 * bounds its own share of it. */
#pragma once

#include "node/replica/replica.h"

typedef struct Core Core;
typedef struct Event Event;

/* Something to do on the core thread. It is in one queue at most, and may free itself. */
struct Event {
    List queue;
    void (*run)(Event *event);
};

Core *core_create(void);
/* Once no job is left and nothing more is posted. */
void core_destroy(Core *core);

/* Any thread. Events run in the order posted, and calls are submitted in the order given. */
void core_post(Core *core, Event *event);
/* Takes all the calls of the list. */
void core_submit(Core *core, List *calls);
/* Makes the thread take a turn soon. */
void core_wake(Core *core);

/* The rest belongs to the core thread. */

void core_start_job(Core *core, Lane lane, Job *job);
bool core_has_jobs(const Core *core);

/* Sleeps until something arrives, for `sleep_ms` at most, and then delivers the whole inbox. */
void core_deliver(Core *core, Replica *replica, Millis sleep_ms);
/* Runs the event in core_end_turn. */
void core_defer(Core *core, Event *event);
void core_end_turn(Core *core);
