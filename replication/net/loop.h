/* A thread that waits for descriptors, timers and tasks, and runs their callbacks in turn.
 *
 * Embed a watch, a timer or a task in its owner, and find that with CONTAINER_OF. Callbacks must
 * not block, and may free what they are given. */
#pragma once

#include "wal/base/error.h"
#include "wal/base/list.h"

#include <sys/epoll.h>

typedef struct Loop Loop;

typedef struct LoopTask {
    void (*run)(struct LoopTask *task);
    List queue;
} LoopTask;

typedef struct LoopWatch {
    void (*ready)(struct LoopWatch *watch, uint32_t events);
    int descriptor;
} LoopWatch;

/* Starts as zeros, but for `expired`. */
typedef struct LoopTimer {
    void (*expired)(struct LoopTimer *timer);
    List queue;
    Millis due_ms;
    bool armed;
} LoopTimer;

/* Fails with STATUS_UNAVAILABLE if the process is out of descriptors or threads. */
MUST_USE Status loop_start(const char *name, Loop **loop, Error *error);
/* Runs the tasks that are left, ends the thread and frees the loop. Not on its own thread. */
void loop_stop(Loop *loop);

/* Any thread. Tasks run in order, after the descriptors that are ready. A task is not posted again
 * before it has begun to run. */
void loop_post(Loop *loop, LoopTask *task);
/* Any other thread. Runs the function as a task, and waits for it. */
void loop_call(Loop *loop, void (*run)(void *context), void *context);

/* Any thread. The events are epoll's. These return 0, or the errno. */
MUST_USE int loop_watch(Loop *loop, LoopWatch *watch, uint32_t events);
MUST_USE int loop_rewatch(Loop *loop, LoopWatch *watch, uint32_t events);

/* The rest belongs to the loop's thread. */

/* No callback follows. It comes before the descriptor is closed. */
void loop_unwatch(Loop *loop, LoopWatch *watch);
/* Replaces the timer's deadline, if it has one. */
void loop_arm(Loop *loop, LoopTimer *timer, Millis delay_ms);
void loop_disarm(LoopTimer *timer);
