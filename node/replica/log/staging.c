#include "node/replica/log/staging.h"

#include "engine/prefetch.h"
#include "node/replica/task.h"
#include "wal/base/memory.h"

#include <inttypes.h>

typedef struct Retired {
    List node;
    Task task;
    Engine *engine;
} Retired;

Engine *staging_create_engine(const Context *context)
{
    return engine_create(&(EngineOptions){
        .single_threaded = context->host->single_threaded,
        .memory_bytes_max = context->settings->max_memory,
    });
}

static void serve(Staging *staging, Engine *engine, LogIndex index)
{
    staging->engine = engine;
    staging->staged = staging->published = index;
    atomic_store(&staging->service->engine, engine);
}

void staging_init(Staging *staging, Context *context, Service *service, Raft *raft, Engine *engine,
                  LogIndex index)
{
    *staging = (Staging){context, service, raft};
    list_init(&staging->retired);
    serve(staging, engine, index);
}

void staging_close(Staging *staging)
{
    LIST_EACH (node, &staging->retired) {
        Retired *retired = CONTAINER_OF(node, Retired, node);

        engine_destroy(retired->engine);
        free(retired);
    }
    engine_destroy(staging->engine);
}

static Status stage_next(Staging *staging, size_t *budget, Error *error)
{
    LogIndex index = staging->staged + 1;
    bool finished = false;

    if (!staging->replaying) {
        LogEntry entry = raft_entry(staging->raft, index);

        if (entry.kind != LOG_RECORD) {
            staging->staged = index;
            return STATUS_OK;
        }
        TRY(engine_begin_record(staging->engine, entry.data, error));
        staging->replaying = true;
    }
    TRY(engine_work(staging->engine, budget, &finished, error));
    if (finished) {
        engine_seal(staging->engine, index);
        staging->replaying = false;
        staging->staged = index;
    }
    return STATUS_OK;
}

/* Returns the last entry that it looked at. */
static LogIndex look_ahead(const Staging *staging, LogIndex last)
{
    LogIndex index = staging->staged;
    Prefetch prefetch;

    last = min_u64(last, index + PREFETCH_KEYS_MAX);
    for (prefetch.count = 0; index < last && prefetch.count < PREFETCH_KEYS_MAX; index++) {
        LogEntry entry = raft_entry(staging->raft, index + 1);

        if (entry.kind == LOG_RECORD) {
            prefetch_add_record(&prefetch, entry.data);
        }
    }
    prefetch_run(&prefetch, staging->engine);
    return index;
}

Status staging_work(Staging *staging, LogIndex last, size_t *budget, Error *error)
{
    for (LogIndex seen = 0; staging->staged < last && *budget != 0;) {
        if (staging->staged >= seen) {
            seen = look_ahead(staging, last);
        }
        if (stage_next(staging, budget, error) != STATUS_OK) {
            error_prefix(error, "log entry %" PRIu64 ": ", staging->staged + 1);
            return STATUS_DAMAGED;
        }
    }
    return STATUS_OK;
}

void staging_append(Staging *staging, Bytes record)
{
    LogIndex index = raft_propose(staging->raft, record);

    ASSERT(index == staging->staged + 1);
    engine_seal(staging->engine, index);
    staging->staged = index;
}

void staging_abandon(Staging *staging)
{
    engine_discard(staging->engine, staging->staged + 1);
}

bool staging_publish(Staging *staging)
{
    LogIndex index = min_u64(raft_state(staging->raft).committed, staging->staged);

    if (index <= staging->published) {
        return false;
    }
    staging->published = index;
    engine_publish(staging->engine, index);
    raft_release(staging->raft, index);
    return true;
}

void staging_open_view(const Staging *staging, View *view)
{
    Error error;
    Status status = view_open(staging->engine, VIEW_NEWEST, view, &error);

    ASSERT(status == STATUS_OK);
}

void staging_truncate(Staging *staging, LogIndex index)
{
    if (index <= staging->staged + 1) {
        staging->context->counters.discards += index <= staging->staged;
        engine_discard(staging->engine, index);
        staging->staged = index - 1;
        staging->replaying = false;
    }
}

void staging_replace_engine(Staging *staging, Engine *engine, LogIndex index)
{
    Retired *retired = NEW(Retired);

    ASSERT(staging->staged == staging->published && !staging->replaying);
    retired->engine = staging->engine;
    list_append(&staging->retired, &retired->node);
    staging->generation++;
    serve(staging, engine, index);
}

CommitId staging_oldest_pin(const Staging *staging)
{
    CommitId oldest = engine_oldest_pin(staging->engine);

    LIST_EACH (node, &staging->retired) {
        oldest = min_u64(oldest, engine_oldest_pin(CONTAINER_OF(node, Retired, node)->engine));
    }
    return oldest;
}

static Status destroy(Task *task, Error *error)
{
    (void)error;
    engine_destroy(CONTAINER_OF(task, Retired, task)->engine);
    return STATUS_OK;
}

static void destroyed(Task *task)
{
    free(CONTAINER_OF(task, Retired, task));
}

void staging_tick(Staging *staging)
{
    LIST_EACH (node, &staging->retired) {
        Retired *retired = CONTAINER_OF(node, Retired, node);

        if (engine_retire(retired->engine)) {
            list_remove(node);
            task_start(staging->context, &retired->task, LANE_CHECKPOINT, destroy, destroyed);
        }
    }
}
