/* Work that may block, done on one of the host's lanes. */
#pragma once

#include "node/replica/host.h"

typedef struct Task Task;

/* On the lane. Of the replica it may use the host, the settings, the store and `halted`. */
typedef Status (*TaskWork)(Task *task, Error *error);
/* Afterwards, on the core thread. It may free the task, or start it again. */
typedef void (*TaskDone)(Replica *replica, Task *task);

struct Task {
    Job job;
    Replica *replica;
    TaskWork work;
    TaskDone done;
    bool running;
    Status status;
    Error error;
};

/* How long to wait before a task that met a full disk is tried again. */
#define TASK_RETRY_MS 250

void task_start(Replica *replica, Task *task, Lane lane, TaskWork work, TaskDone done);

/* Whether the work succeeded. A disk error or damage stops the node, and a full disk is logged. */
bool task_succeeded(Task *task);
