/* The life of an engine, and of a record once its job is done: seal, then publish or discard. */
#include "engine/state.h"

#include "engine/image_load.h"
#include "wal/base/memory.h"

#include <xxhash.h>

Engine *engine_create(const EngineOptions *options)
{
    Engine *engine = NEW(Engine);

    engine->options = *options;
    database_init(&engine->database, options->single_threaded);
    pins_init(&engine->pins);
    engine->job.engine = engine;
    engine->job.keyspace = &engine->database.keyspace;
    return engine;
}

void engine_destroy(Engine *engine)
{
    bool unused = engine_retire(engine);

    ASSERT(unused);
    database_free(&engine->database);
    image_loader_free(engine->loader);
    job_free(&engine->job);
    pins_free(&engine->pins);
    free(engine);
}

void engine_seal(Engine *engine, LogIndex index)
{
    Job *job = &engine->job;

    ASSERT(job->open && job->phase == NULL);
    job->open = false;
    database_seal(&engine->database, index, &job->header, &job->written, job->logged_answer);
}

void engine_publish(Engine *engine, LogIndex index)
{
    database_publish(&engine->database, index);
    view_show_published(engine);
}

void engine_discard(Engine *engine, LogIndex index)
{
    Job *job = &engine->job;

    while (job->written.count > 0) {
        job_unwrite(job);
    }
    write_set_clear(&job->written);
    job->open = false;
    database_discard(&engine->database, index);
}

CommitId engine_oldest_named_pin(const Engine *engine)
{
    Bytes name;
    CommitId view = 0;

    return keyspace_first(&engine->database.keyspace, SPACE_PINS, &name, &view) ? view : UINT64_MAX;
}

/* Only what the record says. Anything worked out from the data would let one node whose data has
 * rotted call every other's history false. */
uint64_t engine_commit_stamp(const Engine *engine, CommitId commit)
{
    uint8_t facts[2 * sizeof(uint64_t)];

    if (commit == 0 || commit < engine->database.published.horizon ||
        commit > engine->database.published.commit) {
        return 0;
    }
    const Commit *found = commits_get(&engine->database.commits, commit);
    store_u64(facts, found->moment.cluster_ms);
    store_u64(facts + sizeof(uint64_t), found->moment.wall_ms);
    return max_u64(XXH3_64bits(facts, sizeof facts), 1);
}

Millis engine_next_deadline(const Engine *engine)
{
    Bytes id;
    Millis deadline_ms = 0;

    return keyspace_first(&engine->database.keyspace, SPACE_LEASES, &id, &deadline_ms) ? deadline_ms
                                                                                       : UINT64_MAX;
}

Format engine_staged_format(const Engine *engine)
{
    return engine->database.staged.format;
}

Format engine_published_format(const Engine *engine)
{
    return engine->database.published.format;
}

bool engine_has_idle_sessions(const Engine *engine, Millis cluster_ms)
{
    return sessions_have_idle(engine->database.sessions, cluster_ms);
}

EngineStats engine_stats(const Engine *engine)
{
    const Commits *commits = &engine->database.commits;
    uint64_t swept = commits_get(commits, commits->first)->garbage_total;

    return (EngineStats){
        .staged = engine->database.staged.commit,
        .cluster_ms = engine->database.staged.cluster_ms,
        .memory_bytes = database_memory_bytes(&engine->database),
        .version_log_bytes = commits_get(commits, commits->last)->garbage_total - swept,
        .sweepable_bytes =
            commits_get(commits, engine->database.published.horizon)->garbage_total - swept,
        .keys = engine->database.keyspace.user_keys,
        .versions = engine->database.keyspace.versions,
        .versions_swept = engine->database.keyspace.versions_swept,
        .sessions = sessions_count(engine->database.sessions),
        .leases = keyspace_live_count(&engine->database.keyspace, SPACE_LEASES),
    };
}
