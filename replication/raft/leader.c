/* A leader's term: proposals, the commit point, changes of membership, and handing over. */
#include "replication/raft/core.h"

#include "wal/base/bounds.h"

static LogIndex append(Raft *raft, LogEntryKind kind, Bytes data)
{
    log_append(&raft->log, &(LogEntry){raft->term, kind, data});
    return log_last(&raft->log);
}

void leader_begin(Raft *raft)
{
    raft->role = RAFT_LEADER;
    raft->leader = raft->options.self;
    raft->options.doubts_alone = false;
    raft->leading = (Leading){.heartbeat_at = raft->now + raft->options.heartbeat_ms};
    peers_clear(raft);
    peers_update(raft);
    append(raft, LOG_NOOP, (Bytes){0});
}

bool leader_is_accepting(const Raft *raft)
{
    return raft->role == RAFT_LEADER && raft->leading.successor == 0 && core_is_voter(raft);
}

bool leader_has_committed(const Raft *raft)
{
    return log_term_at(&raft->log, raft->committed) == raft->term;
}

/* Before its first commit, a leader cannot rule out a rival change from an earlier term, whose
 * majority need not overlap that of its own. */
bool leader_may_change_membership(const Raft *raft)
{
    return leader_is_accepting(raft) && leader_has_committed(raft) &&
           raft->log.memberships->index <= raft->committed;
}

static uint64_t match_of(const Peer *peer)
{
    return peer->match;
}

void leader_advance_commit(Raft *raft)
{
    LogIndex held = peers_majority(raft, raft->disk.durable, match_of);

    /* An older term's entry can be overwritten even when a majority holds it. */
    if (held > raft->committed && log_term_at(&raft->log, held) == raft->term) {
        raft->committed = held;
    }
}

LogIndex raft_propose(Raft *raft, Bytes record)
{
    ASSERT(leader_is_accepting(raft) && record.size <= RECORD_BYTES_MAX);
    return append(raft, LOG_RECORD, record);
}

static size_t voters_missing_from(const Membership *other, const Membership *membership)
{
    size_t missing = 0;

    for (size_t i = 0; i < membership->count; i++) {
        const Member *member = &membership->members[i];

        missing += member->voter && !membership_is_voter(other, member->incarnation);
    }
    return missing;
}

LogIndex raft_propose_membership(Raft *raft, const Membership *membership)
{
    const Membership *current = raft_membership(raft);
    size_t added = voters_missing_from(current, membership);
    size_t removed = voters_missing_from(membership, current);
    Buffer encoded = {0};

    ASSERT(leader_may_change_membership(raft));
    ASSERT(added + removed <= 1 && membership_voters(membership) > 0);
    membership_encode(membership, &encoded);
    LogIndex index = append(raft, LOG_MEMBERSHIP, buffer_bytes(&encoded));
    buffer_free(&encoded);
    peers_update(raft);
    return index;
}

static const Peer *best_successor(const Raft *raft)
{
    const Peer *best = NULL;

    for (size_t i = 0; i < raft->peer_count; i++) {
        const Peer *peer = &raft->peers[i];

        if (peer->voter && peer_is_reachable(raft, peer) &&
            (best == NULL || peer->match > best->match)) {
            best = peer;
        }
    }
    return best;
}

bool raft_transfer(Raft *raft, Incarnation to)
{
    const Peer *peer = to == 0 ? best_successor(raft) : peers_find(raft, to);

    if (raft->role != RAFT_LEADER || peer == NULL || !peer->voter) {
        return false;
    }
    if (raft->leading.successor == 0) {
        raft->leading.transfer_deadline = raft->now + raft->options.election_ms;
    }
    raft->leading.successor = peer->incarnation;
    raft->leading.stand_due = true;
    return true;
}

/* Steps down, and spares the others their election timeout. */
static void resign(Raft *raft)
{
    const Peer *successor = best_successor(raft);

    if (successor != NULL) {
        core_mail(raft, successor->incarnation,
                  (RaftMessage){.kind = RAFT_STAND, .term = raft->term});
    }
    core_step_down(raft);
}

static uint64_t heard_at_of(const Peer *peer)
{
    return peer->heard_at;
}

void leader_tick(Raft *raft)
{
    Leading *leading = &raft->leading;

    if (raft->now >= peers_majority(raft, raft->now, heard_at_of) + raft->options.election_ms) {
        core_step_down(raft);
        return;
    }
    if (persist_is_stalled(raft)) {
        resign(raft);
        return;
    }
    if (raft->now >= leading->transfer_deadline) {
        leading->successor = 0;
    }
    if (raft->now >= leading->heartbeat_at) {
        leading->heartbeat_at = raft->now + raft->options.heartbeat_ms;
        leading->stand_due = true;
        for (size_t i = 0; i < raft->peer_count; i++) {
            raft->peers[i].heartbeat_due = true;
        }
    }
}

bool leader_next_action(Raft *raft, RaftAction *action)
{
    for (size_t i = 0; i < raft->peer_count; i++) {
        if (shipping_next_action(raft, &raft->peers[i], action)) {
            return true;
        }
    }
    /* A leader leaves only when every write that it accepted has its answer. */
    if (raft->committed < log_last(&raft->log)) {
        return false;
    }
    const Peer *successor = peers_find(raft, raft->leading.successor);
    if (successor != NULL && successor->match == raft->committed && raft->leading.stand_due) {
        raft->leading.stand_due = false;
        return core_send(raft, action, successor->incarnation, (RaftMessage){.kind = RAFT_STAND});
    }
    if (!core_is_voter(raft)) {
        resign(raft);
    }
    return false;
}
