/* Signs that a disk has gone back to an earlier state, as when a snapshot of a machine is restored.
 *
 * Raft trusts each node to remember its votes and what it acknowledged. A node that has forgotten
 * cannot tell, so the others tell it what they know, and a node stops if the cluster has gone on
 * without commits that it holds. */
#include "engine/view.h"
#include "node/replica/parts.h"

#include <inttypes.h>

/* In heartbeats: how long a contradicted node looks for the place where the logs part. */
#define SEARCH_HEARTBEATS 4
#define SEARCH_BYTES MIB
/* In election timeouts: a wait for the others is logged after this. */
#define PATIENCE 4

Evidence rollback_evidence(const Replica *replica, const Contact *to)
{
    Evidence evidence = {raft_known_commit(replica->raft)};

    if (to != NULL && replica->consensus.leader == replica->incarnation) {
        evidence.sample = min_u64(to->published, engine_published(replica->engine));
        evidence.stamp = engine_commit_stamp(replica->engine, evidence.sample);
    }
    return evidence;
}

/* Terms alone miss a history that reused a term's number, or that parted below a checkpoint. */
void rollback_weigh(Replica *replica, const Evidence *evidence, bool from_leader)
{
    uint64_t own = from_leader ? engine_commit_stamp(replica->engine, evidence->sample) : 0;

    raft_learn_commit(replica->raft, evidence->committed);
    if (own != 0 && evidence->stamp != 0 && own != evidence->stamp) {
        raft_contradict(replica->raft);
    }
}

void rollback_note_alarm(Replica *replica)
{
    RaftAlarm alarm = raft_take_alarm(replica->raft);

    if (alarm.kind == RAFT_ALARM_ROLLBACK) {
        replica->counters.rollbacks++;
        replica_log(replica, LOG_LEVEL_WARNING,
                    "node %u has lost log entries %" PRIu64 " to %" PRIu64 ", which it had "
                    "acknowledged, and is sent them again; its disk has gone back to an earlier "
                    "state, so never put a copy of a data directory back",
                    contacts_id_of(replica, alarm.peer), alarm.kept + 1, alarm.promised);
    } else if (alarm.kind == RAFT_ALARM_RIVAL) {
        replica_log(replica, LOG_LEVEL_ERROR,
                    "node %u is a second leader of term %" PRIu64 ", so some node's disk has gone "
                    "back and lost its vote; a new election follows",
                    contacts_id_of(replica, alarm.peer), raft_state(replica->raft).term - 1);
    }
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
        status = store_load(task->replica->store, next, rollback->committed, SEARCH_BYTES, &loaded,
                            error);
        if (status == STATUS_OK) {
            rollback->first = first_commit_in(loaded.slice);
            next += loaded.slice.count;
        }
        loaded_entries_free(&loaded);
    }
    return status;
}

static void stop_contradicted(Replica *replica, bool exact)
{
    const Rollback *rollback = &replica->rollback;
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
    verdict_pass(replica, &error);
}

static void found_first_commit(Replica *replica, Task *task)
{
    stop_contradicted(replica, task->status == STATUS_OK);
}

void rollback_step(Replica *replica)
{
    Rollback *rollback = &replica->rollback;
    RaftContradiction contradiction = raft_contradiction(replica->raft);
    RaftState state = raft_state(replica->raft);

    if (contradiction.index == 0) {
        return;
    }
    if (rollback->stop_ms == 0) {
        rollback->stop_ms = replica->now_ms + SEARCH_HEARTBEATS * replica->settings->heartbeat_ms;
        rollback->leader = contacts_id_of(replica, state.leader);
    }
    rollback->last = engine_published(replica->engine);
    if (contradiction.exact && !rollback->contradiction.exact) {
        rollback->contradiction = contradiction;
        rollback->committed = state.committed;
        task_start(replica, &rollback->reading, LANE_FILES, find_first_commit, found_first_commit);
    } else if (replica->now_ms >= rollback->stop_ms || replica->stopping.requested) {
        stop_contradicted(replica, false);
    }
}

/* A listed node that a sole voter must wait for, or 0. Any one may be alone in knowing better. What
 * it knows to be committed keeps Raft from standing, but a node of format 1 says only what it has
 * published. */
static MemberId find_awaited(Replica *replica)
{
    const Membership *listed = &replica->settings->cluster;

    for (size_t i = 0; i < listed->count; i++) {
        MemberId id = listed->members[i].id;
        const Contact *contact = contacts_find(replica, id);

        if (id != replica->settings->id &&
            (contact == NULL || contact->reads == 0 || !contacts_is_alive(replica, contact) ||
             contact->published > engine_stats(replica->engine).staged)) {
            return id;
        }
    }
    return 0;
}

/* One that lists no others may yet have been given company, so it listens for a while. */
static bool may_lead_alone(Replica *replica)
{
    return replica->settings->cluster.count == 1
               ? replica->now_ms >= replica->started_ms + replica->settings->election_ms
               : find_awaited(replica) == 0;
}

static void explain_wait(Replica *replica)
{
    Millis *complain_ms = &replica->rollback.complain_ms;

    if (raft_lacks_commit(replica->raft) && replica_may_repeat(replica, complain_ms)) {
        replica_log(replica, LOG_LEVEL_WARNING,
                    "this node has no leader and lacks log entry %" PRIu64 ", which was committed; "
                    "only a node that has it can lead, so start any member that is down",
                    raft_known_commit(replica->raft).index);
    } else if (raft_doubts_alone(replica->raft) && replica_may_repeat(replica, complain_ms)) {
        replica_log(replica, LOG_LEVEL_WARNING,
                    "waiting for node %u: this node is the only voter that it knows, but its "
                    "directory may be an old copy; start the nodes that --cluster lists, or take "
                    "them off that list if they are gone for good",
                    find_awaited(replica));
    }
}

void rollback_tick(Replica *replica)
{
    Millis waited_ms = replica->now_ms - replica->consensus.leader_since_ms;

    if (raft_doubts_alone(replica->raft) && may_lead_alone(replica)) {
        raft_allow_alone(replica->raft);
        replica_wake_at(replica, replica->now_ms);
    } else if (replica->consensus.leader == 0 &&
               waited_ms >= PATIENCE * replica->settings->election_ms) {
        explain_wait(replica);
    }
}
