#include "replication/net/loop.h"

#include "replication/net/system.h"
#include "wal/base/memory.h"

#include <errno.h>
#include <semaphore.h>
#include <string.h>
#include <sys/eventfd.h>
#include <unistd.h>

#define EVENTS_PER_TURN 64

struct Loop {
    int epoll;
    int bell; /* its edges wake the thread, so it is never read */
    pthread_t thread;

    /* The thread's. */
    struct epoll_event events[EVENTS_PER_TURN];
    int event_count;
    List timers; /* soonest first */
    bool stopping;

    pthread_mutex_t lock; /* guards the rest */
    List tasks;
    bool asleep; /* or about to be, and the bell has not been rung */
};

typedef struct LoopCall {
    LoopTask task;
    void (*run)(void *context);
    void *context;
    sem_t done;
} LoopCall;

static LoopTimer *timer_at(const List *node)
{
    return CONTAINER_OF(node, LoopTimer, queue);
}

static int time_until_due_ms(const Loop *loop)
{
    if (list_is_empty(&loop->timers)) {
        return -1;
    }
    Millis due_ms = timer_at(loop->timers.next)->due_ms;

    return (int)min_u64(due_ms - min_u64(due_ms, system_monotonic_ms()), INT32_MAX);
}

static void run_watches(Loop *loop, int timeout_ms)
{
    loop->event_count = epoll_wait(loop->epoll, loop->events, EVENTS_PER_TURN, timeout_ms);
    pthread_mutex_lock(&loop->lock);
    loop->asleep = false;
    pthread_mutex_unlock(&loop->lock);

    for (int i = 0; i < loop->event_count; i++) {
        LoopWatch *watch = loop->events[i].data.ptr;

        if (watch != NULL) {
            watch->ready(watch, loop->events[i].events);
        }
    }
    loop->event_count = 0;
}

static void run_tasks(Loop *loop)
{
    List due;

    list_init(&due);
    pthread_mutex_lock(&loop->lock);
    list_take_all(&due, &loop->tasks);
    pthread_mutex_unlock(&loop->lock);
    while (!list_is_empty(&due)) {
        LoopTask *task = CONTAINER_OF(due.next, LoopTask, queue);

        list_remove(&task->queue);
        task->run(task);
    }
}

/* One that a callback arms now waits for the next turn, even with no delay. */
static void run_timers(Loop *loop)
{
    Millis now_ms = list_is_empty(&loop->timers) ? 0 : system_monotonic_ms();
    List due;

    list_init(&due);
    while (!list_is_empty(&loop->timers) && timer_at(loop->timers.next)->due_ms <= now_ms) {
        List *node = loop->timers.next;

        list_remove(node);
        list_append(&due, node);
    }
    while (!list_is_empty(&due)) {
        LoopTimer *timer = timer_at(due.next);

        loop_disarm(timer);
        timer->expired(timer);
    }
}

static bool may_sleep(Loop *loop)
{
    pthread_mutex_lock(&loop->lock);
    bool idle = list_is_empty(&loop->tasks);
    loop->asleep = idle;
    pthread_mutex_unlock(&loop->lock);
    return idle;
}

static void *take_turns(void *argument)
{
    Loop *loop = argument;

    for (bool idle = may_sleep(loop); !(idle && loop->stopping); idle = may_sleep(loop)) {
        run_watches(loop, idle ? time_until_due_ms(loop) : 0);
        run_tasks(loop);
        run_timers(loop);
    }
    return NULL;
}

static int begin(Loop *loop, const char *name)
{
    struct epoll_event rung = {.events = EPOLLIN | EPOLLET};

    loop->epoll = epoll_create1(EPOLL_CLOEXEC);
    loop->bell = loop->epoll < 0 ? -1 : eventfd(0, EFD_NONBLOCK | EFD_CLOEXEC);
    if (loop->bell < 0 || epoll_ctl(loop->epoll, EPOLL_CTL_ADD, loop->bell, &rung) != 0) {
        return errno;
    }
    return system_start_thread(name, take_turns, loop, &loop->thread);
}

static void destroy(Loop *loop)
{
    if (loop->bell >= 0) {
        close(loop->bell);
    }
    if (loop->epoll >= 0) {
        close(loop->epoll);
    }
    pthread_mutex_destroy(&loop->lock);
    free(loop);
}

Status loop_start(const char *name, Loop **loop, Error *error)
{
    Loop *started = NEW(Loop);

    list_init(&started->timers);
    list_init(&started->tasks);
    pthread_mutex_init(&started->lock, NULL);
    int failure = begin(started, name);
    if (failure != 0) {
        destroy(started);
        return FAIL(error, STATUS_UNAVAILABLE, "cannot start a thread for connections: %s",
                    strerror(failure));
    }
    *loop = started;
    return STATUS_OK;
}

static void note_stop(void *loop)
{
    ((Loop *)loop)->stopping = true;
}

void loop_stop(Loop *loop)
{
    loop_call(loop, note_stop, loop);
    pthread_join(loop->thread, NULL);
    destroy(loop);
}

void loop_post(Loop *loop, LoopTask *task)
{
    /* The bell rings under the lock, since the task may be the one that lets the loop stop. */
    pthread_mutex_lock(&loop->lock);
    list_append(&loop->tasks, &task->queue);
    if (loop->asleep) {
        loop->asleep = false;
        (void)eventfd_write(loop->bell, 1);
    }
    pthread_mutex_unlock(&loop->lock);
}

static void run_call(LoopTask *task)
{
    LoopCall *call = CONTAINER_OF(task, LoopCall, task);

    call->run(call->context);
    sem_post(&call->done);
}

void loop_call(Loop *loop, void (*run)(void *context), void *context)
{
    LoopCall call = {.task.run = run_call, .run = run, .context = context};

    ASSERT(!pthread_equal(pthread_self(), loop->thread));
    sem_init(&call.done, 0, 0);
    loop_post(loop, &call.task);
    while (sem_wait(&call.done) != 0) {
        ASSERT(errno == EINTR);
    }
    sem_destroy(&call.done);
}

static int control(Loop *loop, int operation, LoopWatch *watch, uint32_t events)
{
    struct epoll_event wanted = {.events = events, .data.ptr = watch};

    return epoll_ctl(loop->epoll, operation, watch->descriptor, &wanted) == 0 ? 0 : errno;
}

int loop_watch(Loop *loop, LoopWatch *watch, uint32_t events)
{
    return control(loop, EPOLL_CTL_ADD, watch, events);
}

int loop_rewatch(Loop *loop, LoopWatch *watch, uint32_t events)
{
    return control(loop, EPOLL_CTL_MOD, watch, events);
}

void loop_unwatch(Loop *loop, LoopWatch *watch)
{
    (void)control(loop, EPOLL_CTL_DEL, watch, 0);
    for (int i = 0; i < loop->event_count; i++) {
        if (loop->events[i].data.ptr == watch) {
            loop->events[i].data.ptr = NULL;
        }
    }
}

/* Most timers of a loop have one delay, so the place is sought from the end. */
void loop_arm(Loop *loop, LoopTimer *timer, Millis delay_ms)
{
    List *later = &loop->timers;

    loop_disarm(timer);
    timer->due_ms = system_monotonic_ms() + min_u64(delay_ms, INT32_MAX);
    timer->armed = true;
    while (later->previous != &loop->timers && timer_at(later->previous)->due_ms > timer->due_ms) {
        later = later->previous;
    }
    list_append(later, &timer->queue);
}

void loop_disarm(LoopTimer *timer)
{
    if (timer->armed) {
        timer->armed = false;
        list_remove(&timer->queue);
    }
}
