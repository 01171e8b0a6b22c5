#include "node/runtime/core.h"

#include "node/runtime/base/workers.h"
#include "wal/base/memory.h"

#include <pthread.h>
#include <time.h>

#define NANOS_PER_SECOND 1000000000
#define SLEEP_MS_MAX 1000

static const char *const LANE_NAMES[LANE_COUNT] = {
    [LANE_APPEND] = "append",
    [LANE_FILES] = "files",
    [LANE_CHECKPOINT] = "checkpoint",
    [LANE_VERIFY] = "verify",
};

typedef struct Inbox {
    List jobs; /* that have run */
    List events;
    List calls;
} Inbox;

struct Core {
    Workers *lanes[LANE_COUNT];
    size_t jobs; /* started and not finished */
    List deferred;
    atomic_uint signallers; /* threads whose last event may have run before they have left */

    pthread_mutex_t lock; /* guards the rest */
    pthread_cond_t arrived;
    Inbox inbox;
    bool has_news;
};

static void inbox_init(Inbox *inbox)
{
    list_init(&inbox->jobs);
    list_init(&inbox->events);
    list_init(&inbox->calls);
}

/* Only the first arrival of a turn signals, and that is a system call only if the thread sleeps.
 * It comes after the unlock, or the woken thread would sleep again on the lock. */
static void announce_and_unlock(Core *core)
{
    bool first = !core->has_news;

    core->has_news = true;
    if (first) {
        core->signallers++;
    }
    pthread_mutex_unlock(&core->lock);
    if (first) {
        pthread_cond_signal(&core->arrived);
        core->signallers--;
    }
}

static void run_job(void *context, List *node)
{
    Core *core = context;
    Job *job = CONTAINER_OF(node, Job, queue);

    job->run(job);
    pthread_mutex_lock(&core->lock);
    list_append(&core->inbox.jobs, node);
    announce_and_unlock(core);
}

Core *core_create(void)
{
    Core *core = NEW(Core);

    pthread_mutex_init(&core->lock, NULL);
    pthread_cond_init(&core->arrived, NULL);
    inbox_init(&core->inbox);
    list_init(&core->deferred);
    for (size_t lane = 0; lane < LANE_COUNT; lane++) {
        core->lanes[lane] = workers_start(LANE_NAMES[lane], 1, run_job, core);
    }
    return core;
}

void core_destroy(Core *core)
{
    for (size_t lane = 0; lane < LANE_COUNT; lane++) {
        workers_stop(core->lanes[lane]);
    }
    while (core->signallers > 0) {
        sched_yield();
    }
    pthread_cond_destroy(&core->arrived);
    pthread_mutex_destroy(&core->lock);
    free(core);
}

void core_post(Core *core, Event *event)
{
    pthread_mutex_lock(&core->lock);
    list_append(&core->inbox.events, &event->queue);
    announce_and_unlock(core);
}

void core_submit(Core *core, List *calls)
{
    pthread_mutex_lock(&core->lock);
    list_take_all(&core->inbox.calls, calls);
    announce_and_unlock(core);
}

void core_wake(Core *core)
{
    pthread_mutex_lock(&core->lock);
    announce_and_unlock(core);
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

static struct timespec deadline_after(Millis delay_ms)
{
    struct timespec deadline;

    clock_gettime(CLOCK_MONOTONIC, &deadline);
    deadline.tv_nsec += (long)delay_ms * (NANOS_PER_SECOND / 1000);
    deadline.tv_sec += deadline.tv_nsec / NANOS_PER_SECOND;
    deadline.tv_nsec %= NANOS_PER_SECOND;
    return deadline;
}

static void collect(Core *core, Millis sleep_ms, Inbox *taken)
{
    inbox_init(taken);
    pthread_mutex_lock(&core->lock);
    if (!core->has_news && sleep_ms > 0) {
        struct timespec deadline = deadline_after(min_u64(sleep_ms, SLEEP_MS_MAX));

        (void)pthread_cond_clockwait(&core->arrived, &core->lock, CLOCK_MONOTONIC, &deadline);
    }
    core->has_news = false;
    list_take_all(&taken->jobs, &core->inbox.jobs);
    list_take_all(&taken->events, &core->inbox.events);
    list_take_all(&taken->calls, &core->inbox.calls);
    pthread_mutex_unlock(&core->lock);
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
    Inbox taken;

    collect(core, sleep_ms, &taken);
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

void core_defer(Core *core, Event *event)
{
    list_append(&core->deferred, &event->queue);
}

void core_end_turn(Core *core)
{
    run_events(&core->deferred);
}
