/* Vacuum's local half: where a horizon could go, and the removal of what lies below it. */
#include "engine/state.h"

static uint64_t cluster_time_of(const Commit *commit)
{
    return commit->moment.cluster_ms;
}

static uint64_t garbage_of(const Commit *commit)
{
    return commit->garbage_total;
}

/* The newest published commit whose measure, which never falls, is at most `limit`; or the horizon
 * if that is later. */
static CommitId newest_within(const Database *database, uint64_t (*measure)(const Commit *),
                              uint64_t limit)
{
    CommitId low = database->published.horizon;
    CommitId high = database->published.commit;

    while (low < high) {
        CommitId middle = high - (high - low) / 2;

        if (measure(commits_get(&database->commits, middle)) <= limit) {
            low = middle;
        } else {
            high = middle - 1;
        }
    }
    return low;
}

CommitId engine_commit_at(const Engine *engine, Millis cluster_ms)
{
    return newest_within(&engine->database, cluster_time_of, cluster_ms);
}

CommitId engine_horizon_freeing(const Engine *engine, size_t bytes)
{
    const Commits *commits = &engine->database.commits;
    uint64_t swept = garbage_of(commits_get(commits, commits->first));
    uint64_t wanted = swept + min_u64(bytes, UINT64_MAX - swept);
    CommitId horizon = newest_within(&engine->database, garbage_of, wanted);

    return horizon < engine->database.published.commit &&
                   garbage_of(commits_get(commits, horizon)) < wanted
               ? horizon + 1
               : horizon;
}

/* A view that was opened before a floor was worked out may lie below it, with no pin to say so. The
 * floor therefore counts only after a grace period. */
static void raise_floor(Engine *engine)
{
    Sweep *sweep = &engine->sweep;

    while (reclaim_grace_ended(engine->database.reclaimer, sweep->grace)) {
        engine->database.keyspace.floor = sweep->next_floor;
        if (sweep->next_floor == engine->database.published.horizon) {
            return;
        }
        CommitId floor = pins_floor(engine);
        if (floor <= sweep->next_floor) {
            return;
        }
        sweep->next_floor = floor;
        sweep->grace = reclaim_start_grace(engine->database.reclaimer);
    }
}

bool engine_sweep(Engine *engine, size_t *budget)
{
    Commits *commits = &engine->database.commits;
    Sweep *sweep = &engine->sweep;

    ASSERT(engine->loader == NULL);
    raise_floor(engine);
    for (; *budget > 0 && commits->first < engine->database.keyspace.floor; (*budget)--) {
        const Commit *commit = commits_get(commits, commits->first + 1);

        if (sweep->place < commit->count) {
            keyspace_sweep(&engine->database.keyspace, commit_key(commit, sweep->place++),
                           commits->first + 1);
        }
        if (sweep->place == commit->count) {
            commits_drop_first(commits);
            sweep->place = 0;
        }
    }
    reclaim_flush(engine->database.reclaimer);
    return commits->first < sweep->next_floor;
}
