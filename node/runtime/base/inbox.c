#include "node/runtime/base/inbox.h"

#include "wal/base/memory.h"

#include <pthread.h>
#include <stdatomic.h>
#include <time.h>

#define NANOS_PER_SECOND 1000000000
#define SLEEP_MS_MAX 1000

struct Inbox {
    List deferred;          /* the core thread's */
    atomic_uint signallers; /* threads whose last event may have run before they have left */

    pthread_mutex_t lock; /* guards the rest */
    pthread_cond_t arrived;
    Arrivals arrivals;
    bool has_news;
};

static void arrivals_init(Arrivals *arrivals)
{
    list_init(&arrivals->jobs);
    list_init(&arrivals->events);
    list_init(&arrivals->calls);
}

Inbox *inbox_create(void)
{
    Inbox *inbox = NEW(Inbox);

    pthread_mutex_init(&inbox->lock, NULL);
    pthread_cond_init(&inbox->arrived, NULL);
    arrivals_init(&inbox->arrivals);
    list_init(&inbox->deferred);
    return inbox;
}

void inbox_destroy(Inbox *inbox)
{
    while (inbox->signallers > 0) {
        sched_yield();
    }
    pthread_cond_destroy(&inbox->arrived);
    pthread_mutex_destroy(&inbox->lock);
    free(inbox);
}

/* Only the first arrival of a turn signals, and that is a system call only if the thread sleeps.
 * It comes after the unlock, or the woken thread would sleep again on the lock. */
static void announce_and_unlock(Inbox *inbox)
{
    bool first = !inbox->has_news;

    inbox->has_news = true;
    if (first) {
        inbox->signallers++;
    }
    pthread_mutex_unlock(&inbox->lock);
    if (first) {
        pthread_cond_signal(&inbox->arrived);
        inbox->signallers--;
    }
}

void inbox_post(Inbox *inbox, Event *event)
{
    pthread_mutex_lock(&inbox->lock);
    list_append(&inbox->arrivals.events, &event->queue);
    announce_and_unlock(inbox);
}

void inbox_submit(Inbox *inbox, List *calls)
{
    pthread_mutex_lock(&inbox->lock);
    list_take_all(&inbox->arrivals.calls, calls);
    announce_and_unlock(inbox);
}

void inbox_return_job(Inbox *inbox, List *job)
{
    pthread_mutex_lock(&inbox->lock);
    list_append(&inbox->arrivals.jobs, job);
    announce_and_unlock(inbox);
}

void inbox_wake(Inbox *inbox)
{
    pthread_mutex_lock(&inbox->lock);
    announce_and_unlock(inbox);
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

void inbox_take(Inbox *inbox, Millis sleep_ms, Arrivals *taken)
{
    arrivals_init(taken);
    pthread_mutex_lock(&inbox->lock);
    if (!inbox->has_news && sleep_ms > 0) {
        struct timespec deadline = deadline_after(min_u64(sleep_ms, SLEEP_MS_MAX));

        (void)pthread_cond_clockwait(&inbox->arrived, &inbox->lock, CLOCK_MONOTONIC, &deadline);
    }
    inbox->has_news = false;
    list_take_all(&taken->jobs, &inbox->arrivals.jobs);
    list_take_all(&taken->events, &inbox->arrivals.events);
    list_take_all(&taken->calls, &inbox->arrivals.calls);
    pthread_mutex_unlock(&inbox->lock);
}

void inbox_defer(Inbox *inbox, Event *event)
{
    list_append(&inbox->deferred, &event->queue);
}

List *inbox_deferred(Inbox *inbox)
{
    return &inbox->deferred;
}
