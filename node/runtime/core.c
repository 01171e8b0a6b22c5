#include "node/runtime/core.h"

#include "node/runtime/base/workers.h"
#include "wal/base/memory.h"

static const char *const LANE_NAMES[LANE_COUNT] = {
    [LANE_APPEND] = "append",
    [LANE_FILES] = "files",
    [LANE_CHECKPOINT] = "checkpoint",
    [LANE_VERIFY] = "verify",
};

struct Core {
    Inbox *inbox;
    Workers *lanes[LANE_COUNT];
    size_t jobs; /* started and not finished */
};

static void run_job(void *inbox, List *node)
{
    Job *job = CONTAINER_OF(node, Job, queue);

    job->run(job);
    inbox_return_job(inbox, node);
}

Core *core_create(Inbox *inbox)
{
    Core *core = NEW(Core);

    core->inbox = inbox;
    for (size_t lane = 0; lane < LANE_COUNT; lane++) {
        core->lanes[lane] = workers_start(LANE_NAMES[lane], 1, run_job, inbox);
    }
    return core;
}

void core_destroy(Core *core)
{
    for (size_t lane = 0; lane < LANE_COUNT; lane++) {
        workers_stop(core->lanes[lane]);
    }
    free(core);
}

void core_start_job(Core *core, Lane lane, Job *job)
{
    core->jobs++;
    workers_add(core->lanes[lane], &job->queue);
}

bool core_has_jobs(const Core *core)
{
    return core->jobs > 0;
}

static void run_events(List *events)
{
    while (!list_is_empty(events)) {
        Event *event = CONTAINER_OF(events->next, Event, queue);

        list_remove(&event->queue);
        event->run(event);
    }
}

void core_deliver(Core *core, Replica *replica, Millis sleep_ms)
{
    Arrivals taken;

    inbox_take(core->inbox, sleep_ms, &taken);
    LIST_EACH (node, &taken.jobs) {
        Job *job = CONTAINER_OF(node, Job, queue);

        list_remove(node);
        core->jobs--;
        replica_finish_job(replica, job);
    }
    run_events(&taken.events);
    LIST_EACH (node, &taken.calls) {
        list_remove(node);
        replica_submit(replica, CONTAINER_OF(node, Call, queue));
    }
}

void core_end_turn(Core *core)
{
    run_events(inbox_deferred(core->inbox));
}
