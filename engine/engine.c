/* The life of an engine, and of a record once its job is done: seal, then publish or discard. */
#include "engine/state.h"

#include "wal/base/memory.h"

#include <xxhash.h>

Engine *engine_create(const EngineOptions *options)
{
    Engine *engine = NEW(Engine);

    engine->options = *options;
    engine->reclaimer = reclaim_create(options->single_threaded);
    engine->sessions = sessions_create();
    keyspace_init(&engine->keyspace, engine->reclaimer);
    commits_init(&engine->commits, engine->reclaimer, 0, (Moment){0}, 0);
    ASSERT(pthread_mutex_init(&engine->pins.lock, NULL) == 0);
    list_init(&engine->pins.list);
    engine->staged.format = engine->published.format = FORMAT_FIRST;
    engine->job.engine = engine;
    engine->job.keyspace = &engine->keyspace;
    return engine;
}

void engine_destroy(Engine *engine)
{
    ASSERT(engine_retire(engine));
    reclaim_wait(engine->reclaimer);
    image_loader_free(engine->loader);
    job_free(&engine->job);
    buffer_free(&engine->marks);
    commits_free(&engine->commits);
    keyspace_free(&engine->keyspace);
    sessions_destroy(engine->sessions);
    reclaim_destroy(engine->reclaimer);
    pthread_mutex_destroy(&engine->pins.lock);
    free(engine);
}

static size_t mark_count(const Engine *engine)
{
    return engine->marks.size / sizeof(Mark);
}

static Mark mark_at(const Engine *engine, size_t place)
{
    Mark mark;

    memcpy(&mark, engine->marks.data + place * sizeof mark, sizeof mark);
    return mark;
}

const Mark *engine_staged_marks(const Engine *engine, size_t *count)
{
    *count = mark_count(engine) - engine->marks_published;
    return *count == 0 ? NULL
                       : (const Mark *)(const void *)engine->marks.data + engine->marks_published;
}

void engine_seal(Engine *engine, LogIndex index)
{
    Job *job = &engine->job;
    const RecordHeader *header = &job->header;
    SessionAnswer answer = {.commit = header->commit, .bytes = job->logged_answer};

    ASSERT(job->open && job->phase == NULL && index > engine->staged.index);
    job->open = false;
    engine->staged.replaced = (Renewal){0};
    if (header->kind == RECORD_COMMIT) {
        commits_append(&engine->commits, header->moment, &job->draft);
        engine->staged.commit = header->commit;
    } else if (header->kind == RECORD_VACUUM) {
        sessions_stage_forget(engine->sessions, index, header->cutoff_ms);
        engine->staged.horizon = header->horizon;
    } else if (header->kind == RECORD_RAISE) {
        engine->staged.format = header->format;
    } else if (header->kind == RECORD_RENEWAL) {
        engine->staged.replaced = keyspace_renew(&engine->keyspace, header->renewal);
    }
    if (answer.bytes.size > 0) {
        answer.status = answer_status(answer.bytes);
    }
    sessions_stage(engine->sessions, index, &header->attempt, header->moment.cluster_ms, &answer);
    engine->staged.index = index;
    engine->staged.cluster_ms = header->moment.cluster_ms;
    buffer_append(&engine->marks, bytes_of(&engine->staged, sizeof engine->staged));
}

void engine_show(Engine *engine)
{
    /* Readers load these in the other order, so none sees a horizon above the commit. */
    atomic_store_explicit(&engine->visible_commit, engine->published.commit, memory_order_release);
    atomic_store_explicit(&engine->visible_horizon, engine->published.horizon,
                          memory_order_release);
}

void engine_publish(Engine *engine, LogIndex index)
{
    Buffer *marks = &engine->marks;

    while (engine->marks_published < mark_count(engine) &&
           mark_at(engine, engine->marks_published).index <= index) {
        engine->published = mark_at(engine, engine->marks_published++);
    }
    size_t done_bytes = engine->marks_published * sizeof(Mark);
    if (done_bytes > marks->size / 2) {
        marks->size -= done_bytes;
        memmove(marks->data, marks->data + done_bytes, marks->size);
        engine->marks_published = 0;
    }
    sessions_publish(engine->sessions, index);
    engine_show(engine);
}

static void discard_last_commit(Engine *engine)
{
    const Commit *commit = commits_get(&engine->commits, engine->commits.last);

    for (size_t place = commit->count; place > 0; place--) {
        keyspace_unwrite(&engine->keyspace, commit_key(commit, place - 1));
    }
    commits_drop_last(&engine->commits);
}

void engine_discard(Engine *engine, LogIndex index)
{
    Job *job = &engine->job;

    ASSERT(index > engine->published.index);
    while (job->draft.count > 0) {
        job_unwrite(job);
    }
    draft_clear(&job->draft);
    job->open = false;

    size_t count = mark_count(engine);
    while (count > engine->marks_published && mark_at(engine, count - 1).index >= index) {
        Renewal replaced = mark_at(engine, --count).replaced;

        if (replaced.lease != 0) {
            keyspace_renew(&engine->keyspace, replaced);
        }
    }
    engine->marks.size = count * sizeof(Mark);
    engine->staged =
        count > engine->marks_published ? mark_at(engine, count - 1) : engine->published;
    while (engine->commits.last > engine->staged.commit) {
        discard_last_commit(engine);
    }
    sessions_discard(engine->sessions, index);
    reclaim_flush(engine->reclaimer);
}

CommitId engine_oldest_named_pin(const Engine *engine)
{
    Bytes name;
    CommitId view = 0;

    return keyspace_first(&engine->keyspace, SPACE_PINS, &name, &view) ? view : UINT64_MAX;
}

/* Only what the record says. Anything worked out from the data would let one node whose data has
 * rotted call every other's history false. */
uint64_t engine_commit_stamp(const Engine *engine, CommitId commit)
{
    uint8_t facts[2 * sizeof(uint64_t)];

    if (commit == 0 || commit < engine->published.horizon || commit > engine->published.commit) {
        return 0;
    }
    const Commit *found = commits_get(&engine->commits, commit);
    store_u64(facts, found->moment.cluster_ms);
    store_u64(facts + sizeof(uint64_t), found->moment.wall_ms);
    return max_u64(XXH3_64bits(facts, sizeof facts), 1);
}

Millis engine_next_deadline(const Engine *engine)
{
    Bytes id;
    Millis deadline_ms = 0;

    return keyspace_first(&engine->keyspace, SPACE_LEASES, &id, &deadline_ms) ? deadline_ms
                                                                              : UINT64_MAX;
}

Format engine_staged_format(const Engine *engine)
{
    return engine->staged.format;
}

Format engine_published_format(const Engine *engine)
{
    return engine->published.format;
}

bool engine_has_idle_sessions(const Engine *engine, Millis cluster_ms)
{
    return sessions_have_idle(engine->sessions, cluster_ms);
}

size_t engine_memory_bytes(const Engine *engine)
{
    return keyspace_memory_bytes(&engine->keyspace) + engine->commits.memory_bytes +
           sessions_bytes(engine->sessions);
}

EngineStats engine_stats(const Engine *engine)
{
    const Commits *commits = &engine->commits;
    uint64_t swept = commits_get(commits, commits->first)->garbage_total;

    return (EngineStats){
        .staged = engine->staged.commit,
        .cluster_ms = engine->staged.cluster_ms,
        .memory_bytes = engine_memory_bytes(engine),
        .version_log_bytes = commits_get(commits, commits->last)->garbage_total - swept,
        .sweepable_bytes = commits_get(commits, engine->published.horizon)->garbage_total - swept,
        .keys = engine->keyspace.user_keys,
        .versions = engine->keyspace.versions,
        .versions_swept = engine->keyspace.versions_swept,
        .sessions = sessions_count(engine->sessions),
        .leases = keyspace_live_count(&engine->keyspace, SPACE_LEASES),
    };
}
