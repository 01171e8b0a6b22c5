#include "node/replica/task.h"

#include "node/replica/parts.h"

static void run(Job *job)
{
    Task *task = CONTAINER_OF(job, Task, job);

    task->status = task->work(task, &task->error);
}

static void finish(Replica *replica, Job *job)
{
    Task *task = CONTAINER_OF(job, Task, job);

    task->running = false;
    replica_read_clock(replica);
    task->done(replica, task);
}

void task_start(Replica *replica, Task *task, Lane lane, TaskWork work, TaskDone done)
{
    ASSERT(!task->running);
    task->job = (Job){.run = run, .finish = finish};
    task->replica = replica;
    task->work = work;
    task->done = done;
    task->running = true;
    replica->host->start_job(replica->host->context, lane, &task->job);
}

bool task_succeeded(Task *task)
{
    Replica *replica = task->replica;

    if (task->status == STATUS_DISK || task->status == STATUS_DAMAGED) {
        replica_fail(replica, &task->error);
    } else if (task->status == STATUS_NO_SPACE) {
        replica->counters.disk_full++;
        if (replica_may_repeat(replica, &replica->disk_full_ms)) {
            replica_log(replica, LOG_LEVEL_ERROR, "%s; this node goes on once there is room",
                        task->error.message);
        }
    }
    return task->status == STATUS_OK;
}
