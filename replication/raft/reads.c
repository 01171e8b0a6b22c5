/* ReadIndex. The leader answers a request once a majority has acknowledged a round that began
 * after the request arrived: no later leader can have committed anything before then.
 *
 * A node has one request in flight and the leader one round, so reads batch themselves under
 * load. Heartbeats repeat the round if it is lost. */
#include "replication/raft/core.h"

uint64_t raft_read(Raft *raft)
{
    /* A ticket that was asked for may be answered with an index from before this call. */
    raft->reading.issued = raft->reading.asked + 1;
    return raft->reading.issued;
}

void reads_receive_request(Raft *raft, Incarnation from, const RaftMessage *request)
{
    Peer *peer = peers_find(raft, from);

    if (raft->role != RAFT_LEADER || peer == NULL) {
        return;
    }
    ReadRequest *waiting = &peer->reads.waiting;
    if (request->run != waiting->run || request->ticket > waiting->ticket) {
        *waiting = (ReadRequest){request->run, request->ticket};
    }
}

static void take_answer(Reading *reading, ReadRequest request, LogIndex index)
{
    if (request.run == reading->run && request.ticket > reading->answered &&
        request.ticket <= reading->asked) {
        reading->answered = request.ticket;
        reading->index = max_u64(reading->index, index);
    }
}

void reads_receive_reply(Raft *raft, const RaftMessage *reply)
{
    take_answer(&raft->reading, (ReadRequest){reply->run, reply->ticket}, reply->committed);
}

static ReadRequest take_request(ReadRequest *place)
{
    ReadRequest request = *place;

    *place = (ReadRequest){0};
    return request;
}

static uint64_t round_of(const Peer *peer)
{
    return peer->round;
}

/* Until it commits in its own term, a leader does not know the commit point. */
static bool round_is_confirmed(const Raft *raft)
{
    return leader_has_committed(raft) &&
           peers_majority(raft, raft->leading.round, round_of) == raft->leading.round;
}

static bool answer_requests(Raft *raft, RaftAction *action)
{
    take_answer(&raft->reading, take_request(&raft->leading.reads.confirming), raft->committed);
    for (size_t i = 0; i < raft->peer_count; i++) {
        ReadRequest request = take_request(&raft->peers[i].reads.confirming);

        if (request.ticket != 0) {
            raft->peers[i].notice_wanted = raft->committed;
            return core_send(raft, action, raft->peers[i].incarnation,
                             (RaftMessage){.kind = RAFT_READ_INDEX_REPLY,
                                           .committed = raft->committed,
                                           .run = request.run,
                                           .ticket = request.ticket});
        }
    }
    return false;
}

static bool advance_queue(ReadQueue *queue)
{
    queue->confirming = take_request(&queue->waiting);
    return queue->confirming.ticket != 0;
}

static bool begin_round(Raft *raft)
{
    Reading *reading = &raft->reading;

    if (reading->issued > reading->answered) {
        reading->asked = reading->issued;
        raft->leading.reads.waiting = (ReadRequest){reading->run, reading->asked};
    }
    bool wanted = advance_queue(&raft->leading.reads);
    for (size_t i = 0; i < raft->peer_count; i++) {
        wanted |= advance_queue(&raft->peers[i].reads);
    }
    if (wanted) {
        raft->leading.round++;
        for (size_t i = 0; i < raft->peer_count; i++) {
            raft->peers[i].heartbeat_due |= raft->peers[i].voter;
        }
    }
    return wanted;
}

static bool serve_requests(Raft *raft, RaftAction *action)
{
    while (round_is_confirmed(raft)) {
        if (answer_requests(raft, action)) {
            return true;
        }
        if (!begin_round(raft)) {
            break;
        }
    }
    return false;
}

static bool ask_leader(Raft *raft, RaftAction *action)
{
    Reading *reading = &raft->reading;
    bool in_flight = reading->asked > reading->answered && reading->asked_in == raft->term &&
                     raft->now < reading->asked_at + raft->options.heartbeat_ms;

    if (reading->issued == reading->answered || raft->leader == 0 || in_flight) {
        return false;
    }
    reading->asked = reading->issued;
    reading->asked_in = raft->term;
    reading->asked_at = raft->now;
    return core_send(
        raft, action, raft->leader,
        (RaftMessage){.kind = RAFT_READ_INDEX, .run = reading->run, .ticket = reading->asked});
}

/* A committed log that reaches the answer may yet be contradicted, until it has been matched. */
static bool answer_awaits_match(const Raft *raft)
{
    LogIndex index = raft->reading.index;

    return raft->contradiction.index != 0 ||
           (raft->role != RAFT_LEADER && index <= raft->committed && index > raft->following.held);
}

bool reads_next_action(Raft *raft, RaftAction *action)
{
    Reading *reading = &raft->reading;

    if (raft->role == RAFT_LEADER ? serve_requests(raft, action) : ask_leader(raft, action)) {
        return true;
    }
    if (reading->reported == reading->answered || answer_awaits_match(raft)) {
        return false;
    }
    reading->reported = reading->answered;
    *action = (RaftAction){.kind = RAFT_READ, .ticket = reading->answered, .index = reading->index};
    return true;
}
