/* Pre-votes and votes.
 *
 * When a leader's process dies, its followers all start a pre-vote at the same moment. A contest
 * keeps them from splitting the vote: for the first part of its pre-vote, a node refuses rivals
 * that rank below it and gives way to those above. The contest is short because the best node may
 * be one that cannot reach a majority. */
#include "replication/raft/core.h"

void election_reset_timer(Raft *raft)
{
    Millis timeout_ms = raft->options.election_ms;

    raft->election.deadline = raft->now + timeout_ms + core_random(raft) % timeout_ms;
}

bool election_has_live_leader(const Raft *raft)
{
    return raft->role == RAFT_LEADER ||
           (raft->leader != 0 && raft->now < raft->following.heard_at + raft->options.election_ms);
}

/* Every later leader has each committed entry, so refusing a log that is behind one costs no
 * election that could rightly be won. */
static bool reaches_commit(const Raft *raft, LogPosition end)
{
    return position_compare(end, raft->learned) >= 0;
}

bool raft_lacks_commit(const Raft *raft)
{
    return !reaches_commit(raft, log_end(&raft->log));
}

bool raft_doubts_alone(const Raft *raft)
{
    return raft->options.doubts_alone && core_is_voter(raft) &&
           membership_voters(raft_membership(raft)) == 1;
}

static bool may_stand(const Raft *raft)
{
    /* Until its removal commits, a voter may hold the only log that can win. */
    const Membership *committed = log_membership_at(&raft->log, raft->committed);

    return !persist_is_stalled(raft) && !raft_lacks_commit(raft) && !raft_doubts_alone(raft) &&
           raft->contradiction.index == 0 &&
           (core_is_voter(raft) || membership_is_voter(committed, raft->options.self));
}

static void ask_voters(Raft *raft)
{
    for (size_t i = 0; i < raft->peer_count; i++) {
        raft->peers[i].ask_due = raft->peers[i].voter;
    }
    raft->election.ask_at = raft->now + raft->options.heartbeat_ms;
}

static void begin_round(Raft *raft, RaftRole role)
{
    core_step_down(raft);
    raft->role = role;
    peers_update(raft);
    ask_voters(raft);
}

static void stand(Raft *raft, bool transfer)
{
    core_enter_term(raft, raft->term + 1);
    begin_round(raft, RAFT_CANDIDATE);
    raft->voted_for = raft->options.self;
    raft->election.transfer = transfer;
}

void election_start(Raft *raft)
{
    if (!may_stand(raft)) {
        core_step_down(raft);
        return;
    }
    begin_round(raft, RAFT_PRE_CANDIDATE);
    raft->election.contest_until = raft->now + raft->options.election_ms / 2;
    raft->election.outranked = false;
    election_count(raft);
}

void raft_learn_commit(Raft *raft, LogPosition committed)
{
    if (position_compare(committed, raft->learned) > 0) {
        raft->learned = committed;
        if (raft->role != RAFT_FOLLOWER && raft_lacks_commit(raft)) {
            core_step_down(raft);
        }
    }
}

LogPosition raft_known_commit(const Raft *raft)
{
    LogPosition own = log_position(&raft->log, raft->committed);

    return position_compare(own, raft->learned) > 0 ? own : raft->learned;
}

void raft_allow_alone(Raft *raft)
{
    if (raft_doubts_alone(raft)) {
        raft->election.deadline = raft->now;
    }
    raft->options.doubts_alone = false;
}

void election_tick(Raft *raft)
{
    if (raft->now >= raft->election.deadline) {
        election_start(raft);
    } else if (raft->role != RAFT_FOLLOWER && persist_is_stalled(raft)) {
        core_step_down(raft);
    } else if (raft->role != RAFT_FOLLOWER && raft->now >= raft->election.ask_at) {
        ask_voters(raft);
    }
}

static bool in_contest(const Raft *raft)
{
    return raft->role == RAFT_PRE_CANDIDATE && raft->now < raft->election.contest_until;
}

static uint64_t granted_by(const Peer *peer)
{
    return peer->granted;
}

void election_count(Raft *raft)
{
    if (peers_majority(raft, true, granted_by) == 0) {
        return;
    }
    if (raft->role == RAFT_CANDIDATE) {
        if (persist_vote_is_durable(raft)) {
            leader_begin(raft);
        }
    } else if (!in_contest(raft) || !raft->election.outranked) {
        stand(raft, false);
    }
}

/* Above zero if a log that ends at `theirs` is more up to date than this node's, and below zero if
 * it must not win. */
static int compare_with_log(const Raft *raft, LogPosition theirs)
{
    return reaches_commit(raft, theirs) ? position_compare(theirs, log_end(&raft->log)) : -1;
}

/* Whether the rival goes on, and this node waits. */
static bool lose_contest(Raft *raft, Incarnation rival, int order)
{
    Peer *peer = peers_find(raft, rival);

    if (order > 0 || (order == 0 && rival < raft->options.self)) {
        raft->election.outranked = true;
        return true;
    }
    if (peer != NULL) {
        /* It may have refused this node a moment ago, when it still believed in the leader. */
        peer->ask_due = peer->voter;
    }
    return false;
}

/* Neither kind of vote looks at this node's membership, which may be out of date: a promoted
 * learner can be needed before it knows. The asker counts only its own voters. */
void election_receive_pre_vote(Raft *raft, Incarnation from, const RaftMessage *request)
{
    int order = compare_with_log(raft, request->position);
    /* A stalled node could not save the vote that it would be promising. */
    bool grant =
        request->term > raft->term && !election_has_live_leader(raft) && !persist_is_stalled(raft);

    if (grant) {
        grant = in_contest(raft) ? lose_contest(raft, from, order) : order >= 0;
    }
    core_mail(raft, from,
              (RaftMessage){.kind = RAFT_PRE_VOTE_REPLY,
                            .term = grant ? request->term : raft->term,
                            .refused = !grant});
}

void election_receive_vote(Raft *raft, Incarnation from, const RaftMessage *request)
{
    bool free_to_vote = raft->voted_for == 0 && raft->leader == 0;
    bool grant =
        (free_to_vote || raft->voted_for == from) && compare_with_log(raft, request->position) >= 0;

    if (grant && free_to_vote) {
        core_step_down(raft);
        raft->voted_for = from;
    }
    core_mail(raft, from,
              (RaftMessage){.kind = RAFT_VOTE_REPLY, .term = raft->term, .refused = !grant});
}

void election_receive_reply(Raft *raft, Incarnation from, const RaftMessage *reply)
{
    Peer *peer = peers_find(raft, from);
    bool awaited =
        reply->kind == RAFT_VOTE_REPLY
            ? raft->role == RAFT_CANDIDATE
            : raft->role == RAFT_PRE_CANDIDATE && (reply->refused || reply->term == raft->term + 1);

    if (peer != NULL && awaited) {
        peer->granted = !reply->refused;
        election_count(raft);
    }
}

void election_receive_stand(Raft *raft)
{
    if (raft->role != RAFT_LEADER && core_is_voter(raft) && may_stand(raft)) {
        stand(raft, true);
    }
}

bool election_next_action(Raft *raft, RaftAction *action)
{
    bool pre_vote = raft->role == RAFT_PRE_CANDIDATE;

    for (size_t i = 0; i < raft->peer_count && persist_vote_is_durable(raft); i++) {
        Peer *peer = &raft->peers[i];

        if (peer->ask_due) {
            peer->ask_due = false;
            return core_send(raft, action, peer->incarnation,
                             (RaftMessage){
                                 .kind = pre_vote ? RAFT_PRE_VOTE : RAFT_VOTE,
                                 .term = pre_vote ? raft->term + 1 : raft->term,
                                 .transfer = !pre_vote && raft->election.transfer,
                                 .position = log_end(&raft->log),
                             });
        }
    }
    return false;
}
