/* A part's blocking work: a job for the host, its outcome, and what the part does afterwards. */
#pragma once

#include "node/replica/context.h"

typedef struct Task Task;

/* On the lane. It may use the store, what its part has set aside for it, and what the context
 * offers to any thread. */
typedef Status (*TaskWork)(Task *task, Error *error);
/* Afterwards, on the core thread. It may free the task, or start it again. */
typedef void (*TaskDone)(Task *task);

struct Task {
    Job job;
    Context *context;
    TaskWork work;
    TaskDone done;
    bool running;
    Status status;
    Error error;
};

/* How long to wait before a task that met a full disk is tried again. */
#define TASK_RETRY_MS 250

/* The task is not running, and stays at its address until `done` is called. */
void task_start(Context *context, Task *task, Lane lane, TaskWork work, TaskDone done);
/* Takes back a task's job, once the host has run it. */
void task_finish(Job *job);

/* Whether the work succeeded. A disk error or damage stops the node, and a full disk is logged. */
bool task_succeeded(Task *task);
