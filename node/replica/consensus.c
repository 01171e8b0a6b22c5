/* Drives the Raft core: gives it events, carries out its actions, and tells of what changed. */
#include "engine/view.h"
#include "node/replica/parts.h"

#include <inttypes.h>

#define APPEND_BYTES MIB
#define WINDOW_BYTES (8 * MIB)
#define CACHE_BYTES (8 * MIB)
/* Under load, this spares each follower a message for every batch. */
#define NOTICE_MS 2

void consensus_start(Replica *replica, Vote vote, LogPosition base, const Membership *membership)
{
    const ReplicaSettings *settings = replica->settings;
    RaftOptions options = {
        .self = replica->incarnation,
        .seed = replica->host->random(replica->host->context),
        .heartbeat_ms = settings->heartbeat_ms,
        .election_ms = settings->election_ms,
        .stall_ms = settings->disk_stall_ms,
        .notice_ms = NOTICE_MS,
        .append_bytes = min_u64(APPEND_BYTES, settings->segment_bytes / 4),
        .window_bytes = WINDOW_BYTES,
        .cache_bytes = min_u64(CACHE_BYTES, settings->segment_bytes / 2),
        /* A directory that has never voted was just founded, or restored as a new cluster. */
        .doubts_alone = vote.term > 0 && !settings->solitary,
    };

    raft_destroy(replica->raft);
    replica->raft = raft_create(&options, vote.term, vote.candidate, base, membership);
    replica->consensus.leader_since_ms = replica->now_ms;
    if (!list_is_empty(&replica->waits.barriers)) {
        raft_read(replica->raft);
    }
    if (replica->freshness.ticket != 0) {
        replica->freshness.ticket = raft_read(replica->raft);
    }
}

/* While this process was not running it could hear nobody, so that time is no evidence against the
 * others. No safety depends on this clock. */
void consensus_advance_clock(Replica *replica, Millis elapsed_ms)
{
    replica->consensus.clock_ms += min_u64(elapsed_ms, 2 * replica->settings->heartbeat_ms);
    if (replica->started_ms != 0) {
        raft_tick(replica->raft, replica->consensus.clock_ms);
    }
}

static bool is_from_leader(const Replica *replica, Incarnation sender, const RaftMessage *message)
{
    RaftState state = raft_state(replica->raft);

    return message->kind == RAFT_APPEND &&
           (message->term > state.term ||
            (message->term == state.term && (state.leader == 0 || state.leader == sender)));
}

void consensus_receive(Replica *replica, Contact *from, const PeerMessage *message)
{
    RaftMessage decoded;

    if (!raft_message_decode(message->body, &decoded, &replica->consensus.table)) {
        if (replica_may_repeat(replica, &from->complain_ms)) {
            replica_log(replica, LOG_LEVEL_ERROR, "node %u sent a malformed message", from->id);
        }
        return;
    }
    from->published = message->raft.published;
    rollback_weigh(replica, &message->raft.evidence,
                   is_from_leader(replica, message->sender, &decoded));
    raft_receive(replica->raft, message->sender, &decoded);
    rollback_note_alarm(replica);

    LogIndex truncation = raft_take_truncation(replica->raft);
    if (truncation != 0) {
        replica_log(replica, LOG_LEVEL_INFO,
                    "dropped the log from entry %" PRIu64 ", which never committed", truncation);
        replica->counters.truncations++;
        staging_truncate(replica, truncation);
    }
}

static void announce(Replica *replica, RaftState state)
{
    if (state.role == RAFT_LEADER) {
        replica_log(replica, LOG_LEVEL_INFO, "this node leads in term %" PRIu64, state.term);
    } else if (state.leader != 0) {
        replica_log(replica, LOG_LEVEL_INFO, "node %u leads in term %" PRIu64,
                    contacts_id_of(replica, state.leader), state.term);
    } else if (replica->consensus.leader == replica->incarnation) {
        replica_log(replica, LOG_LEVEL_INFO, "this node no longer leads");
    } else {
        replica_log(replica, LOG_LEVEL_INFO, "there is no leader");
    }
}

void consensus_observe(Replica *replica)
{
    Consensus *seen = &replica->consensus;

    raft_tick(replica->raft, seen->clock_ms);
    RaftState state = raft_state(replica->raft);
    if (state.role >= RAFT_CANDIDATE && state.term != seen->stood_term) {
        seen->stood_term = state.term;
        replica->counters.elections++;
    }
    if (state.role == RAFT_LEADER) {
        seen->led_term = state.term;
    }
    if (state.leader != seen->leader || (state.leader != 0 && state.term != seen->term)) {
        announce(replica, state);
        replica->counters.leader_changes += state.leader != 0 && state.term != seen->term;
        seen->leader = state.leader;
        seen->term = state.leader != 0 ? state.term : seen->term;
        seen->leader_since_ms = replica->now_ms;
    }
    if (!state.accepting || state.last != replica->staging.staged) {
        writes_abandon(replica);
    }
}

static void send_message(Replica *replica, const RaftAction *action)
{
    MemberId to = contacts_id_of(replica, action->peer);
    Contact *contact = to != 0 ? contacts_find(replica, to) : NULL;
    PeerMessage message = {
        .kind = PEER_RAFT,
        .receiver = action->peer,
        .raft = {engine_published(replica->engine), rollback_evidence(replica, contact)},
    };

    if (action->message.kind != RAFT_APPEND || !upgrade_excludes(replica, contact)) {
        raft_message_encode(&action->message, contacts_begin(replica, &message));
        contacts_send_begun(replica, to);
    }
}

void consensus_act(Replica *replica)
{
    RaftAction action;

    while (raft_next_action(replica->raft, &action)) {
        switch (action.kind) {
        case RAFT_SEND:
            send_message(replica, &action);
            break;
        case RAFT_PERSIST:
            appender_persist(replica, &action.persist);
            break;
        case RAFT_LOAD:
            loads_start(replica, &action);
            break;
        case RAFT_SEND_CHECKPOINT:
            /* The hello lets a node that holds another history stop before it is replaced. */
            contacts_greet_all(replica);
            shipments_start(replica, action.peer, action.term);
            break;
        case RAFT_READ:
            waits_confirm(replica, action.ticket, action.index);
            freshness_confirm(replica, action.ticket, action.index);
            break;
        }
    }
    if (raft_state(replica->raft).owes_notice) {
        replica_wake_at(replica, replica->now_ms + NOTICE_MS);
    }
}

static bool has_same_members(const Membership *a, const Membership *b)
{
    for (size_t i = 0; i < a->count && i < b->count; i++) {
        if (a->members[i].id != b->members[i].id || a->members[i].voter != b->members[i].voter ||
            a->members[i].incarnation != b->members[i].incarnation) {
            return false;
        }
    }
    return a->count == b->count;
}

void consensus_tick(Replica *replica)
{
    const Membership *membership = raft_membership(replica->raft);
    Buffer text = {0};

    if (has_same_members(membership, &replica->consensus.membership)) {
        return;
    }
    replica->consensus.membership = *membership;
    buffer_printf(&text, "the members are");
    for (size_t i = 0; i < membership->count; i++) {
        const Member *member = &membership->members[i];

        buffer_printf(&text, "%s %u%s", i == 0 ? "" : ",", member->id,
                      member->voter ? "" : " (a learner)");
    }
    replica_log(replica, LOG_LEVEL_INFO, "%s", (const char *)text.data);
    buffer_free(&text);
    if (membership->count > 1 && replica->settings->cluster.count == 1) {
        replica_log(replica, LOG_LEVEL_WARNING,
                    "this node's settings name no other member, so if it were wiped and cut off it "
                    "would found another cluster; list the members in --cluster");
    }
}
