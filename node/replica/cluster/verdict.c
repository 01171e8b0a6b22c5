#include "node/replica/cluster/verdict.h"

/* For the node's last answers to leave. */
#define LINGER_HEARTBEATS 4

void verdict_init(Verdict *verdict, Context *context, Service *service, Store *store)
{
    *verdict = (Verdict){context, service, store};
}

static Status save(Task *task, Error *error)
{
    const Verdict *verdict = CONTAINER_OF(task, Verdict, saving);

    return store_save_verdict(verdict->store, &verdict->kept, error);
}

static void saved(Task *task)
{
    if (task->status != STATUS_OK) {
        context_log(task->context, LOG_LEVEL_ERROR,
                    "the verdict on this node's data could not be kept: %s; do not start the node "
                    "again before it is repaired",
                    task->error.message);
    }
}

/* Not on the appender's lane: behind a sync that hangs, the file would not even get its name. */
void verdict_keep(Verdict *verdict, const Error *reason)
{
    if (!verdict_is_kept(verdict)) {
        atomic_store(&verdict->service->diverged, true);
        verdict->kept = *reason;
        verdict->kept.status = STATUS_DAMAGED;
        task_start(verdict->context, &verdict->saving, LANE_VERIFY, save, saved);
    }
}

/* The host runs every job that was started before it lets the process end. */
void verdict_stop_now(Verdict *verdict, const Error *reason)
{
    verdict_keep(verdict, reason);
    context_fail(verdict->context, &verdict->kept);
}

void verdict_stop_soon(Verdict *verdict, const Error *fault)
{
    const Context *context = verdict->context;

    if (!verdict_is_stopping(verdict)) {
        verdict->fault = *fault;
        verdict->stop_ms = context->now_ms + LINGER_HEARTBEATS * context->settings->heartbeat_ms;
    }
}

void verdict_step(Verdict *verdict)
{
    Context *context = verdict->context;

    if (verdict_is_stopping(verdict) &&
        (context->now_ms >= verdict->stop_ms || context->stopping)) {
        context_fail(context, &verdict->fault);
    }
}
