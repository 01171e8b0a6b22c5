/* A clean stop: hand over, let the calls under way end, and note the commit point on disk. */
#include "node/replica/parts.h"

/* In election timeouts. */
#define STOP_PATIENCE 3

void replica_stop(Replica *replica)
{
    replica_read_clock(replica);
    replica->stopping.requested = true;
    replica->stopping.deadline_ms =
        replica->now_ms + STOP_PATIENCE * replica->settings->election_ms;
    calls_expire(replica);
}

/* Whether this node led, and the voters that could have followed it have gone. */
static bool is_deserted(Replica *replica)
{
    const Membership *membership = raft_membership(replica->raft);
    size_t running = 0;

    for (size_t i = 0; i < membership->count; i++) {
        const Member *member = &membership->members[i];
        const Contact *contact = contacts_find(replica, member->id);

        running += member->voter && (member->incarnation == replica->incarnation ||
                                     (contact != NULL && contacts_is_alive(replica, contact)));
    }
    return replica->stopping.handed_term != 0 && running <= membership_voters(membership) / 2;
}

/* The successor may need this node's vote, and followers need a moment to turn to it. */
static bool is_handing_over(Replica *replica)
{
    Stopping *stopping = &replica->stopping;
    RaftState state = raft_state(replica->raft);

    /* In one term only, or two nodes that both stop would pass the lead to and fro. */
    if (state.accepting && (stopping->handed_term == 0 || stopping->handed_term == state.term) &&
        raft_transfer(replica->raft, 0)) {
        stopping->handed_term = state.term;
        replica_wake_at(replica, replica->now_ms);
        return true;
    }
    if (state.role == RAFT_LEADER) {
        return !state.accepting;
    }
    return stopping->handed_term != 0 &&
           (replica->consensus.leader == 0 ||
            replica->now_ms < replica->consensus.leader_since_ms + replica->settings->heartbeat_ms);
}

void stopping_step(Replica *replica)
{
    Stopping *stopping = &replica->stopping;

    if (!stopping->requested) {
        return;
    }
    if (!stopping->drained &&
        (is_deserted(replica) || (!is_handing_over(replica) && !calls_are_waiting(replica)))) {
        stopping->drained = true;
        stopping->committed = raft_state(replica->raft).committed;
    }
    stopping->stopped |= replica->now_ms >= stopping->deadline_ms ||
                         (stopping->drained && replica->appender.noted >= stopping->committed);
}

bool replica_has_stopped(const Replica *replica)
{
    return replica->stopping.stopped;
}

void replica_halt(Replica *replica)
{
    replica->stopping.stopped = true;
    atomic_store(&replica->halted, true);
    writes_abandon(replica);
    calls_expire(replica);
}
