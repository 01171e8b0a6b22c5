#include "node/replica/log/rollback.h"

#include "engine/view.h"

#include <inttypes.h>

/* In heartbeats: how long a contradicted node looks for the place where the logs part. */
#define SEARCH_HEARTBEATS 4
#define SEARCH_BYTES MIB
/* In election timeouts: a wait for the others is logged after this. */
#define PATIENCE 4

void rollback_init(Rollback *rollback, Context *context, Store *store, Raft *raft,
                   const Contacts *contacts, const Leadership *leadership, Verdict *verdict,
                   const Staging *staging)
{
    *rollback = (Rollback){context, store, raft, contacts, leadership, verdict, staging};
}

static CommitId first_commit_in(LogSlice slice)
{
    CommitId commit = 0;

    for (size_t i = 0; i < slice.count && commit == 0; i++) {
        commit = slice.entries[i].kind == LOG_RECORD ? record_commit(slice.entries[i].data) : 0;
    }
    return commit;
}

static Status find_first_commit(Task *task, Error *error)
{
    Rollback *rollback = CONTAINER_OF(task, Rollback, reading);
    LoadedEntries loaded = {0};
    LogIndex next = rollback->contradiction.index;
    Status status = STATUS_OK;

    while (status == STATUS_OK && rollback->first == 0 && next <= rollback->committed) {
        status =
            store_load(rollback->store, next, rollback->committed, SEARCH_BYTES, &loaded, error);
        if (status == STATUS_OK) {
            rollback->first = first_commit_in(loaded.slice);
            next += loaded.slice.count;
        }
        loaded_entries_free(&loaded);
    }
    return status;
}

static void stop_contradicted(const Rollback *rollback, bool exact)
{
    Buffer held = {0};
    Error error;

    if (!exact) {
        buffer_printf(&held, "commit %" PRIu64 " and perhaps earlier ones", rollback->last);
    } else if (rollback->first != 0 && rollback->first <= rollback->last) {
        buffer_printf(&held, "commits %" PRIu64 " to %" PRIu64, rollback->first, rollback->last);
    } else {
        buffer_printf(&held, "log entries %" PRIu64 " to %" PRIu64 ", with no commit among them",
                      rollback->contradiction.index, rollback->committed);
    }
    error_format(&error, STATUS_DAMAGED,
                 "this node holds %s, which the leader, node %u, lacks: they were committed, but "
                 "some node's disk went back to an earlier state, and the cluster has gone on "
                 "without them and uses their ids again",
                 (const char *)held.data, rollback->leader);
    error_format_hint(&error,
                      "this may be their only copy: save them as the runbook \"A disk has gone "
                      "back\" says, and only then run \"tidemark repair\"");
    buffer_free(&held);
    verdict_stop_now(rollback->verdict, &error);
}

static void found_first_commit(Task *task)
{
    stop_contradicted(CONTAINER_OF(task, Rollback, reading), task->status == STATUS_OK);
}

void rollback_step(Rollback *rollback)
{
    Context *context = rollback->context;
    RaftContradiction contradiction = raft_contradiction(rollback->raft);
    RaftState state = raft_state(rollback->raft);

    if (contradiction.index == 0) {
        return;
    }
    if (rollback->stop_ms == 0) {
        rollback->stop_ms = context->now_ms + SEARCH_HEARTBEATS * context->settings->heartbeat_ms;
        rollback->leader = contacts_id_of(rollback->contacts, state.leader);
    }
    rollback->last = engine_published(rollback->staging->engine);
    if (contradiction.exact && !rollback->contradiction.exact) {
        rollback->contradiction = contradiction;
        rollback->committed = state.committed;
        task_start(context, &rollback->reading, LANE_FILES, find_first_commit, found_first_commit);
    } else if (context->now_ms >= rollback->stop_ms || context->stopping) {
        stop_contradicted(rollback, false);
    }
}

/* A listed node that a sole voter must wait for, or 0. Any one may be alone in knowing better. What
 * it knows to be committed keeps Raft from standing, but a node of format 1 says only what it has
 * published. */
static MemberId find_awaited(const Rollback *rollback)
{
    const ReplicaSettings *settings = rollback->context->settings;
    const Membership *listed = &settings->cluster;

    for (size_t i = 0; i < listed->count; i++) {
        MemberId id = listed->members[i].id;
        const Contact *contact = contacts_find_alive(rollback->contacts, id);

        if (id != settings->id &&
            (contact == NULL || contact->reads == 0 ||
             contact->published > engine_stats(rollback->staging->engine).staged)) {
            return id;
        }
    }
    return 0;
}

/* One that lists no others may yet have been joined by others, so it listens for a while. */
static bool may_lead_alone(const Rollback *rollback)
{
    const Context *context = rollback->context;

    return context->settings->cluster.count == 1
               ? context->now_ms >= context->started_ms + context->settings->election_ms
               : find_awaited(rollback) == 0;
}

static void explain_wait(Rollback *rollback)
{
    const Context *context = rollback->context;
    Millis *complain_ms = &rollback->complain_ms;

    if (raft_lacks_commit(rollback->raft) && context_may_repeat(context, complain_ms)) {
        context_log(context, LOG_LEVEL_WARNING,
                    "this node has no leader and lacks log entry %" PRIu64 ", which was committed; "
                    "only a node that has it can lead, so start any member that is down",
                    raft_known_commit(rollback->raft).index);
    } else if (raft_doubts_alone(rollback->raft) && context_may_repeat(context, complain_ms)) {
        context_log(context, LOG_LEVEL_WARNING,
                    "waiting for node %u: this node is the only voter that it knows, but its "
                    "directory may be an old copy; start the nodes that --cluster lists, or take "
                    "them off that list if they are gone for good",
                    find_awaited(rollback));
    }
}

void rollback_tick(Rollback *rollback)
{
    Context *context = rollback->context;
    Millis waited_ms = leadership_age_ms(rollback->leadership);

    if (raft_doubts_alone(rollback->raft) && may_lead_alone(rollback)) {
        raft_allow_alone(rollback->raft);
        context_wake(context);
    } else if (rollback->leadership->leader == 0 &&
               waited_ms >= PATIENCE * context->settings->election_ms) {
        explain_wait(rollback);
    }
}
