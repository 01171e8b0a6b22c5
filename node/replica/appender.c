/* Makes durable what Raft asks for, and keeps a segment ready. */
#include "node/replica/parts.h"

/* A follower that is further behind with staging holds back its next acknowledgement, which bounds
 * the entries that wait in its memory. */
#define UNSTAGED_ENTRIES_MAX 65536
#define UNSTAGED_SEGMENTS_MAX 2

static Status append_batch(Replica *replica, Error *error)
{
    uint64_t began_us = service_now_us(&replica->service);

    TRY(store_append(replica->store, &replica->appender.batch, error));
    histogram_observe(&replica->counters.sync_latency,
                      service_now_us(&replica->service) - began_us);
    return STATUS_OK;
}

static Status write_steps(Task *task, Error *error)
{
    Appender *appender = &task->replica->appender;
    Store *store = task->replica->store;

    if (appender->format < appender->needed) {
        TRY(store_raise_format(store, appender->needed, error));
        appender->format = appender->needed;
    }
    if (appender->save_vote) {
        TRY(store_save_vote(store, appender->vote, error));
        appender->save_vote = false;
    }
    if (appender->installing != NULL) {
        TRY(store_install(store, appender->installing, error));
        draft_close(appender->installing);
        appender->installing = NULL;
    }
    if (appender->append) {
        TRY(append_batch(task->replica, error));
        appender->append = false;
    }
    return STATUS_OK;
}

static bool staging_lags(const Replica *replica)
{
    LogIndex staged = replica->staging.staged;
    LogIndex reported = max_u64(raft_state(replica->raft).durable, staged);

    return reported - staged > UNSTAGED_ENTRIES_MAX ||
           raft_bytes_between(replica->raft, staged, reported) / UNSTAGED_SEGMENTS_MAX >
               replica->settings->segment_bytes;
}

static void report(Replica *replica)
{
    Appender *appender = &replica->appender;

    if (staging_lags(replica)) {
        replica_wake_at(replica, replica->now_ms);
        return;
    }
    appender->pending = false;
    appender->noted = max_u64(appender->noted, appender->noting);
    if (appender->installs) {
        replica->counters.checkpoints_installed++;
        checkpoints_note(replica, replica->checkpoints.installing);
    }
    raft_persisted(replica->raft);
}

static void written(Replica *replica, Task *task)
{
    if (task_succeeded(task)) {
        report(replica);
    } else {
        replica->appender.retry_ms = replica->now_ms + TASK_RETRY_MS;
    }
}

static void encode_batch(Appender *appender, const RaftPersist *persist)
{
    Batch batch = {persist->entries, persist->committed, .commit_before = appender->last_commit};
    bool found = false;

    for (size_t i = 0; i < batch.entries.count; i++) {
        const LogEntry *entry = &batch.entries.entries[i];
        CommitId commit = entry->kind == LOG_RECORD ? record_commit(entry->data) : 0;

        if (entry->kind == LOG_RECORD && commit == 0) {
            appender->needed = max_u64(appender->needed, record_format(entry->data));
        }
        if (commit != 0) {
            batch.commit_before = found ? batch.commit_before : commit - 1;
            appender->last_commit = commit;
            found = true;
        }
    }
    batch.commit_last = appender->last_commit;
    buffer_clear(&appender->batch);
    store_encode_batch(&batch, &appender->batch);
    appender->noting = persist->committed;
}

void appender_persist(Replica *replica, const RaftPersist *persist)
{
    Appender *appender = &replica->appender;

    appender->pending = true;
    appender->save_vote = persist->save_vote;
    appender->vote = (Vote){persist->term, persist->voted_for};
    appender->installs = persist->install_checkpoint;
    appender->append = persist->append;
    if (persist->install_checkpoint) {
        appender->installing = appender->offered;
        appender->offered = NULL;
        appender->needed = max_u64(appender->needed, engine_published_format(replica->engine));
        appender->noting = replica->checkpoints.installing.index;
    }
    if (persist->append) {
        encode_batch(appender, persist);
    }
    task_start(replica, &appender->task, LANE_APPEND, write_steps, written);
}

static Status prepare(Task *task, Error *error)
{
    return store_prepare(task->replica->store, error);
}

static void prepared(Replica *replica, Task *task)
{
    if (!task_succeeded(task)) {
        replica->appender.prepare_ms = replica->now_ms + TASK_RETRY_MS;
    }
}

void appender_step(Replica *replica)
{
    Appender *appender = &replica->appender;

    if (appender->pending && !appender->task.running) {
        if (appender->task.status == STATUS_OK) {
            report(replica);
        } else if (replica->now_ms >= appender->retry_ms) {
            task_start(replica, &appender->task, LANE_APPEND, write_steps, written);
        }
    }
    if (!appender->preparing.running && replica->now_ms >= appender->prepare_ms &&
        store_wants_segment(replica->store)) {
        task_start(replica, &appender->preparing, LANE_FILES, prepare, prepared);
    }
}

void appender_close(Replica *replica)
{
    Appender *appender = &replica->appender;

    if (appender->offered != NULL) {
        draft_close(appender->offered);
    }
    if (appender->installing != NULL) {
        draft_close(appender->installing);
    }
    buffer_free(&appender->batch);
}
