/* Keeps the engine level with the log: published <= staged <= the log's last entry. */
#include "engine/prefetch.h"
#include "engine/view.h"
#include "node/replica/parts.h"
#include "wal/base/memory.h"

#include <inttypes.h>

typedef struct Retired {
    List node;
    Task task;
    Engine *engine;
} Retired;

Engine *staging_create_engine(const Replica *replica)
{
    return engine_create(&(EngineOptions){
        .single_threaded = replica->host->single_threaded,
        .memory_bytes_max = replica->settings->max_memory,
    });
}

static Status stage_next(Replica *replica, size_t *budget, Error *error)
{
    Staging *staging = &replica->staging;
    LogIndex index = staging->staged + 1;
    bool finished = false;

    if (!staging->replaying) {
        LogEntry entry = raft_entry(replica->raft, index);

        if (entry.kind != LOG_RECORD) {
            staging->staged = index;
            return STATUS_OK;
        }
        TRY(engine_begin_record(replica->engine, entry.data, error));
        staging->replaying = true;
    }
    TRY(engine_work(replica->engine, budget, &finished, error));
    if (finished) {
        engine_seal(replica->engine, index);
        staging->replaying = false;
        staging->staged = index;
    }
    return STATUS_OK;
}

/* Returns the last entry that it looked at. */
static LogIndex look_ahead(Replica *replica, LogIndex last)
{
    LogIndex index = replica->staging.staged;
    Prefetch prefetch;

    last = min_u64(last, index + PREFETCH_KEYS_MAX);
    for (prefetch.count = 0; index < last && prefetch.count < PREFETCH_KEYS_MAX; index++) {
        LogEntry entry = raft_entry(replica->raft, index + 1);

        if (entry.kind == LOG_RECORD) {
            prefetch_add_record(&prefetch, entry.data);
        }
    }
    prefetch_run(&prefetch, replica->engine);
    return index;
}

Status staging_work(Replica *replica, LogIndex last, size_t *budget, Error *error)
{
    for (LogIndex seen = 0; replica->staging.staged < last && *budget != 0;) {
        writes_abandon(replica);
        if (replica->staging.staged >= seen) {
            seen = look_ahead(replica, last);
        }
        if (stage_next(replica, budget, error) != STATUS_OK) {
            error_prefix(error, "log entry %" PRIu64 ": ", replica->staging.staged + 1);
            return STATUS_DAMAGED;
        }
    }
    return STATUS_OK;
}

bool staging_publish(Replica *replica)
{
    Staging *staging = &replica->staging;
    LogIndex index = min_u64(raft_state(replica->raft).committed, staging->staged);

    if (index <= staging->published) {
        return false;
    }
    staging->published = index;
    engine_publish(replica->engine, index);
    raft_release(replica->raft, index);
    return true;
}

void staging_truncate(Replica *replica, LogIndex index)
{
    Staging *staging = &replica->staging;

    writes_abandon(replica);
    writes_lose(replica, index);
    if (index <= staging->staged + 1) {
        replica->counters.discards += index <= staging->staged;
        engine_discard(replica->engine, index);
        staging->staged = index - 1;
        staging->replaying = false;
        replica->appender.last_commit =
            min_u64(replica->appender.last_commit, engine_stats(replica->engine).staged);
    }
}

static void retire(Replica *replica, Engine *engine)
{
    Retired *retired = NEW(Retired);

    retired->engine = engine;
    list_append(&replica->staging.retired, &retired->node);
}

void staging_replace_engine(Replica *replica, Engine *engine, LogIndex index)
{
    Staging *staging = &replica->staging;

    staging_truncate(replica, staging->published + 1);
    retire(replica, replica->engine);
    replica->engine = engine;
    staging->generation++;
    atomic_store(&replica->service.engine, engine);
    staging->staged = staging->published = index;
    replica->appender.last_commit = engine_published(engine);
    writes_answer_published(replica);
}

CommitId staging_oldest_pin(Replica *replica)
{
    CommitId oldest = engine_oldest_pin(replica->engine);

    LIST_EACH (node, &replica->staging.retired) {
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

static void destroyed(Replica *replica, Task *task)
{
    (void)replica;
    free(CONTAINER_OF(task, Retired, task));
}

void staging_tick(Replica *replica)
{
    LIST_EACH (node, &replica->staging.retired) {
        Retired *retired = CONTAINER_OF(node, Retired, node);

        if (engine_retire(retired->engine)) {
            list_remove(node);
            task_start(replica, &retired->task, LANE_CHECKPOINT, destroy, destroyed);
        }
    }
}

void staging_close(Replica *replica)
{
    retire(replica, replica->engine);
    LIST_EACH (node, &replica->staging.retired) {
        Retired *retired = CONTAINER_OF(node, Retired, node);

        engine_destroy(retired->engine);
        free(retired);
    }
}
