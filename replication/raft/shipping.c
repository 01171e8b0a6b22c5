/* The leader's side of replication, for one follower.
 *
 * Every append, a heartbeat too, names the last entry that was sent before it. So the follower
 * refuses whatever comes after a lost message, and no timer is needed to find the loss. */
#include "replication/raft/core.h"

static void window_add(Window *window, LogIndex last, size_t weight)
{
    if (window->count < WINDOW_SLOTS) {
        window->flights[(window->head + window->count++) % WINDOW_SLOTS].weight = 0;
    }
    /* With no slot free, the newest flight grows. */
    Flight *newest = &window->flights[(window->head + window->count - 1) % WINDOW_SLOTS];
    newest->last = last;
    newest->weight += weight;
    window->weight += weight;
}

static void window_acknowledge(Window *window, LogIndex match)
{
    while (window->count > 0 && window->flights[window->head].last <= match) {
        window->weight -= window->flights[window->head].weight;
        window->head = (window->head + 1) % WINDOW_SLOTS;
        window->count--;
    }
}

void shipping_probe(Raft *raft, Peer *peer, LogIndex index)
{
    peer->mode = PEER_PROBING;
    peer->attempt = ++raft->leading.attempts;
    peer->promised = peer->match;
    peer->next = index + 1;
    peer->window.count = 0;
    peer->window.weight = 0;
    cache_reset(&peer->loaded, 0);
}

static void start_streaming(Raft *raft, Peer *peer, LogIndex held)
{
    peer->mode = PEER_STREAMING;
    peer->next = max_u64(held, peer->match) + 1;
    peer->told_committed = 0;
    /* The size of what the follower has yet to write is unknown. Counting it as a whole window
     * keeps each new attempt, or leader, from piling another one onto a slow disk. */
    if (held > peer->match) {
        window_add(&peer->window, held, raft->options.window_bytes);
    }
}

/* A refusal below `match` may have been overtaken by the acknowledgement. One below what was
 * promised before it was asked for cannot have been. The follower's log may be long enough, and yet
 * of older terms. */
static void notice_rollback(Raft *raft, Peer *peer, LogPosition hint)
{
    LogIndex kept = 0;

    if (!log_find_match(&raft->log, hint, &kept)) {
        /* The logs part below the base, which is above 0 as position zero always matches. */
        kept = min_u64(hint.index, log_base(&raft->log) - 1);
    }
    if (kept < peer->promised) {
        raft->alarm = (RaftAlarm){RAFT_ALARM_ROLLBACK, peer->incarnation, kept, peer->match};
        peer->match = peer->promised = 0;
    }
}

static void take_refusal(Raft *raft, Peer *peer, const RaftMessage *reply)
{
    LogIndex index = 0;

    if (log_find_match(&raft->log, reply->position, &index) ||
        peer->match >= log_base(&raft->log)) {
        index = max_u64(index, peer->match);
        /* The same question again can wait for the next heartbeat. */
        peer->heartbeat_due |= peer->mode != PEER_PROBING || index + 1 < peer->next;
        shipping_probe(raft, peer, index);
    } else if (reply->durable == reply->held) {
        /* A follower whose disk is behind could not take a checkpoint yet. */
        shipping_probe(raft, peer, log_base(&raft->log));
        peer->mode = PEER_CHECKPOINT_DUE;
        peer->checkpoint_base = log_base(&raft->log);
    }
}

/* True if the follower now holds durably all that it was sent or asked about. */
static bool take_acknowledgement(Raft *raft, Peer *peer, LogIndex durable)
{
    if (durable <= peer->match) {
        return false;
    }
    peer->match = durable;
    peer->next = max_u64(peer->next, durable + 1);
    window_acknowledge(&peer->window, durable);
    leader_advance_commit(raft);
    return peer->next == durable + 1;
}

void shipping_receive_reply(Raft *raft, Incarnation from, const RaftMessage *reply)
{
    Peer *peer = peers_find(raft, from);

    if (raft->role != RAFT_LEADER || peer == NULL || reply->held > log_last(&raft->log) ||
        reply->durable > reply->held || reply->round > raft->leading.round) {
        return;
    }
    peer->heard = true;
    peer->heard_at = peer->spoke_at = raft->now;
    peer->round = max_u64(peer->round, reply->round);

    bool level = take_acknowledgement(raft, peer, reply->durable);
    bool current = reply->attempt == peer->attempt;
    if (current && reply->refused) {
        notice_rollback(raft, peer, reply->position);
    }
    if (peer->mode == PEER_CHECKPOINT_DUE || peer->mode == PEER_CHECKPOINTING) {
        if (peer->match >= peer->checkpoint_base) {
            start_streaming(raft, peer, reply->held);
        }
    } else if (current && reply->refused) {
        take_refusal(raft, peer, reply);
    } else if ((current || level) && peer->mode == PEER_PROBING) {
        start_streaming(raft, peer, reply->held);
    }
}

void raft_checkpoint_ended(Raft *raft, Incarnation peer)
{
    Peer *follower = peers_find(raft, peer);

    /* The probe waits for a heartbeat, so a transfer that fails at once does not spin. */
    if (follower != NULL && follower->mode == PEER_CHECKPOINTING) {
        shipping_probe(raft, follower, log_base(&raft->log));
    }
}

static Incarnation *find_load(Raft *raft, Incarnation peer)
{
    for (size_t i = 0; i < COUNT_OF(raft->loading); i++) {
        if (raft->loading[i] == peer) {
            return &raft->loading[i];
        }
    }
    return NULL;
}

void raft_loaded(Raft *raft, Incarnation peer, Term term, LogSlice entries)
{
    Incarnation *load = find_load(raft, peer);
    Peer *follower = peers_find(raft, peer);

    if (load != NULL) {
        *load = 0;
    }
    if (term != raft->term || follower == NULL || follower->mode != PEER_STREAMING) {
        return;
    }
    if (entries.count == 0) {
        follower->load_at = raft->now + raft->options.heartbeat_ms;
    } else if (entries.first == follower->next) {
        cache_reset(&follower->loaded, entries.first - 1);
        for (size_t i = 0; i < entries.count; i++) {
            cache_append(&follower->loaded, &entries.entries[i]);
        }
    }
}

/* Where the follower's next entry is in memory, or NULL. */
static const EntryCache *find_source(const Raft *raft, Peer *peer)
{
    if (peer->next > peer->loaded.base && peer->next <= peer->loaded.last) {
        return &peer->loaded;
    }
    if (peer->loaded.last != 0) {
        cache_reset(&peer->loaded, 0);
    }
    return peer->next > raft->log.cache.base ? &raft->log.cache : NULL;
}

static bool request_load(Raft *raft, const Peer *peer, RaftAction *action)
{
    Incarnation *load = find_load(raft, 0);

    if (load == NULL || find_load(raft, peer->incarnation) != NULL || raft->now < peer->load_at) {
        return false;
    }
    *load = peer->incarnation;
    *action = (RaftAction){.kind = RAFT_LOAD,
                           .peer = peer->incarnation,
                           .term = raft->term,
                           .index = peer->next,
                           .last = raft->log.cache.base};
    return true;
}

static LogSlice take_entries(const Raft *raft, Peer *peer, const EntryCache *source)
{
    LogIndex after = peer->next - 1;
    size_t room = raft->options.window_bytes - peer->window.weight;
    LogSlice entries = cache_slice(source, after, min_u64(room, raft->options.append_bytes),
                                   RAFT_MESSAGE_ENTRIES_MAX);

    if (entries.count > 0) {
        peer->next += entries.count;
        window_add(&peer->window, peer->next - 1, cache_weight(source, after, peer->next - 1));
    }
    return entries;
}

bool shipping_owes_notice(const Raft *raft)
{
    for (size_t i = 0; i < raft->peer_count; i++) {
        if (raft->peers[i].notice_at != 0) {
            return true;
        }
    }
    return false;
}

static bool notice_is_due(const Raft *raft, Peer *peer, LogIndex committed)
{
    if (peer->mode != PEER_STREAMING || committed <= peer->told_committed) {
        peer->notice_at = 0;
        return false;
    }
    if (peer->notice_at == 0) {
        peer->notice_at = raft->now + raft->options.notice_ms;
    }
    LogIndex hastened = raft->leading.hastened;
    return raft->now >= peer->notice_at || peer->told_committed < peer->notice_wanted ||
           (peer->told_committed < hastened && hastened <= committed);
}

static bool send_append(const Raft *raft, Peer *peer, LogSlice entries, RaftAction *action)
{
    LogIndex committed = min_u64(raft->committed, peer->next - 1);
    bool urgent = peer->heartbeat_due;

    if (entries.count == 0 && !urgent && !notice_is_due(raft, peer, committed)) {
        return false;
    }
    peer->heartbeat_due = false;
    peer->told_committed = committed;
    peer->notice_at = 0;
    return core_send(raft, action, peer->incarnation,
                     (RaftMessage){
                         .kind = RAFT_APPEND,
                         .urgent = urgent,
                         .position = log_position(&raft->log, entries.first - 1),
                         .entries = entries,
                         .committed = raft->committed,
                         .attempt = peer->attempt,
                         .round = raft->leading.round,
                     });
}

bool shipping_next_action(Raft *raft, Peer *peer, RaftAction *action)
{
    if (peer->mode == PEER_CHECKPOINT_DUE) {
        peer->mode = PEER_CHECKPOINTING;
        *action = (RaftAction){
            .kind = RAFT_SEND_CHECKPOINT, .peer = peer->incarnation, .term = raft->term};
        return true;
    }
    if (peer->next <= log_base(&raft->log) && peer->mode == PEER_CHECKPOINTING) {
        peer->next = log_base(&raft->log) + 1;
    } else if (peer->next <= log_base(&raft->log)) {
        /* Only a refusal starts a checkpoint, so none is sent to a node that is down. */
        shipping_probe(raft, peer, log_base(&raft->log));
    }
    LogSlice entries = {.first = peer->next};
    if (peer->mode == PEER_STREAMING && peer->window.weight < raft->options.window_bytes) {
        const EntryCache *source = find_source(raft, peer);

        if (source != NULL) {
            entries = take_entries(raft, peer, source);
        } else if (request_load(raft, peer, action)) {
            return true;
        }
    }
    return send_append(raft, peer, entries, action);
}
