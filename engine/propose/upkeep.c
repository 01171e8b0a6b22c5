#include "engine/propose/upkeep.h"

#include "wal/base/pack.h"

/* The live keys that one commit adds to an index, or clears from one. */
#define SLICE_KEYS 1024

void propose_vacuum(Proposer *proposer, CommitId wished_horizon)
{
    const Database *database = proposer->change->database;
    RecordHeader *header = &proposer->change->header;
    CommitId ceiling = min_u64(database->staged.commit, database_oldest_named_pin(database));

    header->horizon = max_u64(database->staged.horizon, min_u64(wished_horizon, ceiling));
    header->cutoff_ms = sessions_cutoff(database->sessions, header->moment.cluster_ms);
    pack_map(&proposer->answer, 1);
    pack_uint_field(&proposer->answer, "horizon", header->horizon);
    proposer_log_header(proposer, RECORD_VACUUM);
}

void propose_time(Proposer *proposer)
{
    pack_map(&proposer->answer, 0);
    proposer_log_header(proposer, RECORD_ANSWER);
}

void propose_format(Proposer *proposer, Format format)
{
    ASSERT(format > proposer->staged->format && format <= FORMAT_NEWEST);
    proposer->change->header.format = format;
    pack_map(&proposer->answer, 0);
    proposer_log_header(proposer, RECORD_RAISE);
}

/* Leases come first, since someone may be waiting for a lock. */
static bool next_chore(const Keyspace *keyspace, Millis cluster_ms, Step *step)
{
    Bytes key;
    uint64_t priority = 0;

    if (keyspace_first(keyspace, SPACE_LEASES, &key, &priority) && priority < cluster_ms) {
        *step = (Step){.kind = STEP_REVOKE, .number = load_u64(key.data)};
    } else if (keyspace_first(keyspace, SPACE_INDEXES, &key, &priority) &&
               priority == INDEX_BUILDING) {
        *step = (Step){.kind = STEP_BUILD, .key = key, .number = SLICE_KEYS};
    } else if (keyspace_first(keyspace, SPACE_CLEARINGS, &key, &priority)) {
        *step = (Step){.kind = STEP_CLEAR, .key = key, .number = SLICE_KEYS};
    } else {
        return false;
    }
    return true;
}

bool propose_has_chore(const Keyspace *keyspace, Millis cluster_ms)
{
    return next_chore(keyspace, cluster_ms, &(Step){0});
}

Bytes propose_chore(Proposer *proposer)
{
    Step step;

    if (!next_chore(proposer->keyspace, proposer->change->header.moment.cluster_ms, &step)) {
        return (Bytes){0};
    }
    proposer_add_step(proposer, step);
    if (step.kind != STEP_BUILD) {
        return (Bytes){0};
    }
    if (proposer->full) {
        proposer_refuse_for_space(proposer);
    }
    /* The name in the agenda moves with each write of the index; this one stays. */
    return tree_key_bytes(tree_find(proposer->keyspace->trees[SPACE_INDEXES], step.key));
}
