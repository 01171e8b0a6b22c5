#include "node/replica/task.h"

static void run(Job *job)
{
    Task *task = CONTAINER_OF(job, Task, job);

    task->status = task->work(task, &task->error);
}

void task_start(Context *context, Task *task, Lane lane, TaskWork work, TaskDone done)
{
    ASSERT(!task->running);
    task->job = (Job){.run = run};
    task->context = context;
    task->work = work;
    task->done = done;
    task->running = true;
    context->host->start_job(context->host->context, lane, &task->job);
}

void task_finish(Job *job)
{
    Task *task = CONTAINER_OF(job, Task, job);

    task->running = false;
    task->done(task);
}

bool task_succeeded(Task *task)
{
    Context *context = task->context;

    if (task->status == STATUS_DISK || task->status == STATUS_DAMAGED) {
        context_fail(context, &task->error);
    } else if (task->status == STATUS_NO_SPACE) {
        context->counters.disk_full++;
        if (context_may_repeat(context, &context->disk_full_ms)) {
            context_log(context, LOG_LEVEL_ERROR, "%s; this node goes on once there is room",
                        task->error.message);
        }
    }
    return task->status == STATUS_OK;
}
