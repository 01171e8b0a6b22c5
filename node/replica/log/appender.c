#include "node/replica/log/appender.h"

#include "engine/view.h"

/* A follower that is further behind with staging holds back its next acknowledgement, which bounds
 * the entries that wait in its memory. */
#define UNSTAGED_ENTRIES_MAX 65536
#define UNSTAGED_SEGMENTS_MAX 2

void appender_init(Appender *appender, Context *context, Store *store, Raft *raft,
                   const Staging *staging, Format format)
{
    *appender = (Appender){context, store, raft, staging, .format = format};
    appender->noted = raft_state(raft).committed;
    appender->last_commit = engine_stats(staging->engine).staged;
}

void appender_close(Appender *appender)
{
    if (appender->offered != NULL) {
        draft_close(appender->offered);
    }
    if (appender->installing != NULL) {
        draft_close(appender->installing);
    }
    buffer_free(&appender->batch);
}

static Status append_batch(Appender *appender, Error *error)
{
    Context *context = appender->context;
    uint64_t began_us = context_now_us(context);

    TRY(store_append(appender->store, &appender->batch, error));
    histogram_observe(&context->counters.sync_latency, context_now_us(context) - began_us);
    return STATUS_OK;
}

static Status write_steps(Task *task, Error *error)
{
    Appender *appender = CONTAINER_OF(task, Appender, writing);
    Store *store = appender->store;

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
        TRY(append_batch(appender, error));
        appender->append = false;
    }
    return STATUS_OK;
}

static bool is_staging_behind(const Appender *appender)
{
    LogIndex staged = appender->staging->staged;
    LogIndex reported = max_u64(raft_state(appender->raft).durable, staged);

    return reported - staged > UNSTAGED_ENTRIES_MAX ||
           raft_bytes_between(appender->raft, staged, reported) / UNSTAGED_SEGMENTS_MAX >
               appender->context->settings->segment_bytes;
}

static void report(Appender *appender)
{
    if (is_staging_behind(appender)) {
        context_wake(appender->context);
        return;
    }
    appender->pending = false;
    appender->noted = max_u64(appender->noted, appender->commit_point);
    if (appender->with_checkpoint) {
        appender->context->counters.checkpoints_installed++;
        appender->installed = true;
    }
    raft_persisted(appender->raft);
}

static void written(Task *task)
{
    Appender *appender = CONTAINER_OF(task, Appender, writing);

    if (task_succeeded(task)) {
        report(appender);
    } else {
        appender->retry_ms = appender->context->now_ms + TASK_RETRY_MS;
    }
}

/* 0 if it holds none. */
static CommitId commit_in(LogEntry entry)
{
    return entry.kind == LOG_RECORD ? record_commit(entry.data) : 0;
}

static void encode_batch(Appender *appender, const RaftPersist *persist)
{
    Batch batch = {persist->entries, persist->committed, .commit_before = appender->last_commit};
    bool found = false;

    for (size_t i = 0; i < batch.entries.count; i++) {
        const LogEntry *entry = &batch.entries.entries[i];
        CommitId commit = commit_in(*entry);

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
    appender->commit_point = persist->committed;
}

void appender_persist(Appender *appender, const RaftPersist *persist)
{
    appender->pending = true;
    appender->save_vote = persist->save_vote;
    appender->vote = (Vote){persist->term, persist->voted_for};
    appender->with_checkpoint = persist->install_checkpoint;
    appender->append = persist->append;
    if (persist->install_checkpoint) {
        Format format = engine_published_format(appender->staging->engine);

        appender->installing = appender->offered;
        appender->offered = NULL;
        appender->needed = max_u64(appender->needed, format);
        appender->commit_point = appender->offered_index;
    }
    if (persist->append) {
        encode_batch(appender, persist);
    }
    task_start(appender->context, &appender->writing, LANE_APPEND, write_steps, written);
}

void appender_step(Appender *appender)
{
    if (!appender->pending || appender->writing.running) {
        return;
    }
    if (appender->writing.status == STATUS_OK) {
        report(appender);
    } else if (appender->context->now_ms >= appender->retry_ms) {
        task_start(appender->context, &appender->writing, LANE_APPEND, write_steps, written);
    }
}

static Status prepare(Task *task, Error *error)
{
    return store_prepare(CONTAINER_OF(task, Appender, preparing)->store, error);
}

static void prepared(Task *task)
{
    if (!task_succeeded(task)) {
        CONTAINER_OF(task, Appender, preparing)->prepare_ms = task->context->now_ms + TASK_RETRY_MS;
    }
}

void appender_prepare_segment(Appender *appender)
{
    if (!appender->preparing.running && appender->context->now_ms >= appender->prepare_ms &&
        store_wants_segment(appender->store)) {
        task_start(appender->context, &appender->preparing, LANE_FILES, prepare, prepared);
    }
}

/* The engine knows only the staged part of the log. */
static CommitId commit_before(const Appender *appender, LogIndex index)
{
    for (LogIndex at = index - 1; at > appender->staging->staged; at--) {
        CommitId commit = commit_in(raft_entry(appender->raft, at));

        if (commit != 0) {
            return commit;
        }
    }
    return engine_stats(appender->staging->engine).staged;
}

void appender_note_truncation(Appender *appender, LogIndex index)
{
    appender->last_commit = min_u64(appender->last_commit, commit_before(appender, index));
}

void appender_offer_checkpoint(Appender *appender, CheckpointDraft *draft)
{
    appender->offered = draft;
    appender->offered_index = appender->staging->published;
    appender->last_commit = engine_published(appender->staging->engine);
}

bool appender_take_installed(Appender *appender)
{
    bool installed = appender->installed;

    appender->installed = false;
    return installed;
}
