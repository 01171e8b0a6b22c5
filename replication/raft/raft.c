/* The core's life, its terms, and the routing of events and actions. */
#include "replication/raft/core.h"

#include "wal/base/memory.h"

/* `raft` is all zeros. */
static void start(Raft *raft, const RaftOptions *options, Term term, Incarnation voted_for,
                  LogPosition base, const Membership *membership)
{
    ASSERT(options->self != 0 && options->heartbeat_ms > 0 && options->election_ms > 0);
    ASSERT(options->window_bytes > 0);
    raft->options = *options;
    raft->random = options->seed;
    raft->random = core_random(raft) ^ options->self;
    raft->term = term;
    raft->voted_for = voted_for;
    raft->disk.saved = (Ballot){term, voted_for};
    if (term < base.term) {
        /* A directory made from a backup has a checkpoint and has never voted. */
        raft->term = base.term;
        raft->voted_for = 0;
    }
    raft->committed = raft->released = raft->disk.noted = base.index;
    raft->disk.durable = raft->disk.writing = raft->disk.written = base.index;
    raft->reading.run = core_random(raft);
    log_reset(&raft->log, base, membership);
}

Raft *raft_create(const RaftOptions *options, Term term, Incarnation voted_for, LogPosition base,
                  const Membership *membership)
{
    Raft *raft = NEW(Raft);

    start(raft, options, term, voted_for, base, membership);
    return raft;
}

void raft_bootstrap(Raft *raft, const RaftOptions *options, const Membership *founders)
{
    ASSERT(raft_membership(raft)->count == 0);
    peers_clear(raft);
    log_free(&raft->log);
    memset(raft, 0, sizeof *raft);
    start(raft, options, 0, 0, (LogPosition){0}, founders);
}

void raft_destroy(Raft *raft)
{
    if (raft != NULL) {
        peers_clear(raft);
        log_free(&raft->log);
        free(raft);
    }
}

/* SplitMix64. */
uint64_t core_random(Raft *raft)
{
    uint64_t mixed = raft->random += 0x9e3779b97f4a7c15U;

    mixed = (mixed ^ (mixed >> 30U)) * 0xbf58476d1ce4e5b9U;
    mixed = (mixed ^ (mixed >> 27U)) * 0x94d049bb133111ebU;
    return mixed ^ (mixed >> 31U);
}

bool core_is_voter(const Raft *raft)
{
    return membership_is_voter(raft_membership(raft), raft->options.self);
}

void core_step_down(Raft *raft)
{
    raft->role = RAFT_FOLLOWER;
    raft->leader = 0;
    peers_clear(raft);
    election_reset_timer(raft);
}

void core_enter_term(Raft *raft, Term term)
{
    /* A follower's timer runs on, or a candidate that cannot win could hold it back for ever. */
    if (raft->role != RAFT_FOLLOWER) {
        core_step_down(raft);
    }
    raft->term = term;
    raft->voted_for = 0;
    raft->leader = 0;
    raft->following = (Following){0};
}

void core_mail(Raft *raft, Incarnation to, RaftMessage message)
{
    if (raft->outbox_count < OUTBOX_SLOTS) {
        raft->outbox[raft->outbox_count++] = (Letter){to, message};
    }
}

bool core_send(const Raft *raft, RaftAction *action, Incarnation to, RaftMessage message)
{
    *action = (RaftAction){.kind = RAFT_SEND, .peer = to, .message = message};
    if (message.term == 0) {
        action->message.term = raft->term;
    }
    return true;
}

void raft_tick(Raft *raft, Millis now)
{
    raft->now = max_u64(raft->now, now);
    if (!raft->started) {
        raft->started = true;
        if (!core_is_voter(raft) || membership_voters(raft_membership(raft)) > 1) {
            election_reset_timer(raft);
        }
    }
    if (raft->role == RAFT_LEADER) {
        leader_tick(raft);
    } else {
        election_tick(raft);
    }
}

/* Follows the sender into its term if that is due. False if the message is to be dropped. */
static bool admit(Raft *raft, Incarnation from, const RaftMessage *message)
{
    if (message->kind == RAFT_PRE_VOTE ||
        (message->kind == RAFT_PRE_VOTE_REPLY && !message->refused)) {
        return true;
    }
    if (message->kind == RAFT_VOTE && !message->transfer && election_has_live_leader(raft)) {
        return false;
    }
    if (message->term > raft->term) {
        core_enter_term(raft, message->term);
    } else if (message->term < raft->term && message->urgent) {
        /* The sender has been deposed, and does not know. */
        core_mail(raft, from, (RaftMessage){.kind = RAFT_APPEND_REPLY, .term = raft->term});
    }
    return message->term == raft->term;
}

void raft_receive(Raft *raft, Incarnation from, const RaftMessage *message)
{
    if (from == 0 || from == raft->options.self || !admit(raft, from, message)) {
        return;
    }
    switch (message->kind) {
    case RAFT_PRE_VOTE:
        election_receive_pre_vote(raft, from, message);
        break;
    case RAFT_VOTE:
        election_receive_vote(raft, from, message);
        break;
    case RAFT_PRE_VOTE_REPLY:
    case RAFT_VOTE_REPLY:
        election_receive_reply(raft, from, message);
        break;
    case RAFT_STAND:
        election_receive_stand(raft);
        break;
    case RAFT_APPEND:
        follower_receive_append(raft, from, message);
        break;
    case RAFT_APPEND_REPLY:
        shipping_receive_reply(raft, from, message);
        break;
    case RAFT_READ_INDEX:
        reads_receive_request(raft, from, message);
        break;
    case RAFT_READ_INDEX_REPLY:
        reads_receive_reply(raft, message);
        break;
    }
    persist_trim_cache(raft);
}

void raft_peer_lost(Raft *raft, Incarnation peer)
{
    Peer *follower = peers_find(raft, peer);

    if (raft->role == RAFT_FOLLOWER && peer != 0 && peer == raft->leader) {
        election_start(raft);
    } else if (raft->role == RAFT_LEADER && follower != NULL) {
        follower->heard = false;
        if (follower->mode == PEER_STREAMING) {
            shipping_probe(raft, follower, follower->next - 1);
            follower->heartbeat_due = true;
        }
    }
}

void raft_hasten_notice(Raft *raft)
{
    raft->leading.hastened = log_last(&raft->log);
}

void raft_peer_busy(Raft *raft, Incarnation peer)
{
    Peer *follower = peers_find(raft, peer);

    if (raft->role == RAFT_FOLLOWER && peer != 0 && peer == raft->leader &&
        raft->now < raft->following.spoke_at + raft->options.stall_ms) {
        raft->following.heard_at = raft->now;
        election_reset_timer(raft);
    } else if (raft->role == RAFT_LEADER && follower != NULL && follower->heard &&
               raft->now < follower->spoke_at + raft->options.stall_ms) {
        follower->heard_at = raft->now;
    }
}

static bool role_next_action(Raft *raft, RaftAction *action)
{
    if (raft->role == RAFT_LEADER) {
        return leader_next_action(raft, action);
    }
    return raft->role == RAFT_FOLLOWER ? follower_next_action(raft, action)
                                       : election_next_action(raft, action);
}

static bool outbox_next_action(Raft *raft, RaftAction *action)
{
    if (raft->outbox_count == 0 || !persist_vote_is_durable(raft)) {
        return false;
    }
    *action = (RaftAction){
        .kind = RAFT_SEND, .peer = raft->outbox[0].to, .message = raft->outbox[0].message};
    raft->outbox_count--;
    memmove(raft->outbox, raft->outbox + 1, raft->outbox_count * sizeof(Letter));
    return true;
}

/* Reads come first, so that a new round rides on the appends. Messages come before the write,
 * since the way through a follower is the longer one. */
bool raft_next_action(Raft *raft, RaftAction *action)
{
    return reads_next_action(raft, action) || role_next_action(raft, action) ||
           outbox_next_action(raft, action) || persist_next_action(raft, action);
}

LogIndex raft_take_truncation(Raft *raft)
{
    LogIndex truncation = raft->truncation;

    raft->truncation = 0;
    return truncation;
}

RaftAlarm raft_take_alarm(Raft *raft)
{
    RaftAlarm alarm = raft->alarm;

    raft->alarm = (RaftAlarm){0};
    return alarm;
}

RaftState raft_state(const Raft *raft)
{
    const RaftLog *log = &raft->log;
    LogIndex settled = max_u64(min_u64(raft->committed, raft->disk.durable), log->cache.base);

    return (RaftState){
        .role = raft->role,
        .term = raft->term,
        .leader = raft->leader,
        .base = log_base(log),
        .last = log_last(log),
        .durable = raft->disk.durable,
        .committed = raft->committed,
        .unsettled_bytes = cache_bytes(&log->cache, settled, log_last(log)),
        .owes_notice = shipping_owes_notice(raft),
        .accepting = leader_is_accepting(raft),
        .may_change_membership = leader_may_change_membership(raft),
    };
}

LogEntry raft_entry(const Raft *raft, LogIndex index)
{
    return *cache_entry(&raft->log.cache, index);
}

size_t raft_bytes_between(const Raft *raft, LogIndex after, LogIndex last)
{
    return cache_bytes(&raft->log.cache, after, last);
}

Term raft_term_at(const Raft *raft, LogIndex index)
{
    return log_term_at(&raft->log, index);
}

const Membership *raft_membership_at(const Raft *raft, LogIndex index)
{
    return log_membership_at(&raft->log, index);
}

const Membership *raft_membership(const Raft *raft)
{
    return &raft->log.memberships->membership;
}

RaftProgress raft_progress(const Raft *raft, Incarnation member)
{
    const Peer *peer = peers_find(raft, member);

    if (member == raft->options.self) {
        return (RaftProgress){raft->disk.durable, log_last(&raft->log) + 1, true};
    }
    if (raft->role != RAFT_LEADER || peer == NULL) {
        return (RaftProgress){0};
    }
    return (RaftProgress){peer->match, peer->next, peer_is_reachable(raft, peer)};
}
