/* The top of the engine: it hands a proposal to the decider or a record to the applier, and then
 * the finished change to the database. */
#include "engine/engine.h"

#include "engine/image_load.h"
#include "engine/propose/decider.h"
#include "engine/propose/upkeep.h"
#include "engine/state.h"
#include "wal/base/memory.h"

#include <inttypes.h>
#include <xxhash.h>

/* What makes changes, one at a time. */
struct Stager {
    Change change;
    Applier applier;
    Decider decider;
    bool proposed; /* the change began from a proposal, not from a record */
};

static Stager *stager_create(Database *database)
{
    Stager *stager = NEW(Stager);

    change_init(&stager->change, database);
    applier_init(&stager->applier, &stager->change);
    decider_init(&stager->decider, &stager->change, &stager->applier);
    return stager;
}

static void stager_destroy(Stager *stager)
{
    decider_free(&stager->decider);
    applier_free(&stager->applier);
    change_free(&stager->change);
    free(stager);
}

Engine *engine_create(const EngineOptions *options)
{
    Engine *engine = NEW(Engine);

    engine->options = *options;
    pins_init(&engine->pins);
    database_init(&engine->database, options->single_threaded);
    engine->stager = stager_create(&engine->database);
    return engine;
}

void engine_destroy(Engine *engine)
{
    bool unused = engine_retire(engine);

    ASSERT(unused);
    image_loader_free(engine->loader);
    stager_destroy(engine->stager);
    database_free(&engine->database);
    pins_free(&engine->pins);
    free(engine);
}

static Stager *begin_change(Engine *engine, const RecordHeader *header, bool proposed)
{
    Stager *stager = engine->stager;

    ASSERT(!engine->changing && engine->loader == NULL);
    engine->changing = true;
    stager->proposed = proposed;
    change_begin(&stager->change, header, proposed ? engine->options.memory_bytes_max : SIZE_MAX);
    return stager;
}

void engine_begin_proposal(Engine *engine, const Proposal *proposal, Moment now)
{
    const Mark *staged = &engine->database.staged;
    RecordHeader header = {
        .moment = {max_u64(now.cluster_ms, staged->cluster_ms), now.wall_ms},
        .attempt = proposal->attempt,
        .commit = staged->commit + 1,
    };
    Stager *stager = begin_change(engine, &header, true);

    decider_begin(&stager->decider, proposal);
}

Status engine_begin_record(Engine *engine, Bytes record, Error *error)
{
    RecordHeader header;

    TRY(record_unpack_header(&record, &header, error));
    TRY(applier_check_header(&engine->database, &header, error));
    Stager *stager = begin_change(engine, &header, false);

    decider_clear(&stager->decider);
    applier_begin(&stager->applier, record);
    return STATUS_OK;
}

static bool work_on_proposal(Engine *engine)
{
    Decider *decider = &engine->stager->decider;

    if (!decider_work(decider)) {
        return false;
    }
    /* With no record there is nothing to seal. */
    if (decider->proposer.record.size == 0) {
        engine->changing = false;
    }
    return true;
}

static bool work_on_record(Stager *stager)
{
    bool applied = applier_work(&stager->applier);

    if (change_failed(&stager->change)) {
        change_undo(&stager->change);
    }
    return applied;
}

Status engine_work(Engine *engine, size_t *budget, bool *finished, Error *error)
{
    Stager *stager = engine->stager;
    Change *change = &stager->change;

    ASSERT(engine->changing);
    change->budget = *budget;
    *finished = stager->proposed ? work_on_proposal(engine) : work_on_record(stager);
    /* A change that needed no step has still cost one. */
    if (change->budget == *budget) {
        change_spend(change, 0);
    }
    *budget = change->budget;
    reclaim_flush(engine->database.reclaimer);

    if (!stager->proposed && change_failed(change)) {
        return FAIL(error, STATUS_DAMAGED, "the record after commit %" PRIu64 " is damaged: %s",
                    engine->database.staged.commit, change->error.message);
    }
    return STATUS_OK;
}

Decision engine_decision(const Engine *engine)
{
    ASSERT(engine->stager->proposed);
    return decider_decision(&engine->stager->decider);
}

static bool is_finished(const Stager *stager)
{
    return stager->proposed ? stager->decider.phase == DECIDE_DONE
                            : stager->applier.phase == APPLY_DONE;
}

void engine_seal(Engine *engine, LogIndex index)
{
    Change *change = &engine->stager->change;

    ASSERT(engine->changing && is_finished(engine->stager));
    engine->changing = false;
    database_seal(&engine->database, index, &change->header, &change->written, change->answer);
}

void engine_publish(Engine *engine, LogIndex index)
{
    database_publish(&engine->database, index);
    view_show_published(engine);
}

void engine_discard(Engine *engine, LogIndex index)
{
    change_discard(&engine->stager->change);
    engine->changing = false;
    database_discard(&engine->database, index);
}

bool engine_has_chore(const Engine *engine, Millis cluster_ms)
{
    return propose_has_chore(&engine->database.keyspace, cluster_ms);
}

CommitId engine_oldest_named_pin(const Engine *engine)
{
    return database_oldest_named_pin(&engine->database);
}

/* Only what the record says. Anything worked out from the data would let one node whose data has
 * rotted call every other's history false. */
uint64_t engine_commit_stamp(const Engine *engine, CommitId commit)
{
    const Database *database = &engine->database;
    uint8_t facts[2 * sizeof(uint64_t)];

    if (commit == 0 || commit < database->published.horizon ||
        commit > database->published.commit) {
        return 0;
    }
    const Commit *found = commits_get(&database->commits, commit);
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
    const Database *database = &engine->database;
    const Commits *commits = &database->commits;
    uint64_t swept = commits_get(commits, commits->first)->garbage_total;

    return (EngineStats){
        .staged = database->staged.commit,
        .cluster_ms = database->staged.cluster_ms,
        .memory_bytes = database_memory_bytes(database),
        .version_log_bytes = commits_get(commits, commits->last)->garbage_total - swept,
        .sweepable_bytes = commits_get(commits, database->published.horizon)->garbage_total - swept,
        .keys = database->keyspace.user_keys,
        .versions = database->keyspace.versions,
        .versions_swept = database->keyspace.versions_swept,
        .sessions = sessions_count(database->sessions),
        .leases = keyspace_live_count(&database->keyspace, SPACE_LEASES),
    };
}
