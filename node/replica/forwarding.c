/* Writes that came to a follower: to the leader in order, and their replies back.
 *
 * A request is sent a second time only if the first receiver has returned it, which it does only
 * for a request that it has never taken. So forwarding repeats no write, with or without a
 * session. */
#include "node/api/parse.h"
#include "node/replica/parts.h"
#include "wal/base/pack.h"
#include "wal/base/unpack.h"

/* Of the requests that a leader holds for its followers. */
#define TAKEN_BYTES_MAX (256 * MIB)
/* Of the requests that a follower has sent and has no reply to. More would fill its link to the
 * leader, and crowd out its acknowledgements and its reads. */
#define SENT_BYTES_MAX (8 * MIB)
/* In heartbeats: how long a former leader has to answer or return what it was sent. */
#define FORMER_LEADER_HEARTBEATS 4

static void send_reply(Replica *replica, MemberId to, uint64_t run, uint64_t id, Bytes reply)
{
    contacts_send(replica, to,
                  (PeerMessage){.kind = PEER_FORWARD_REPLY, .forward = {run, id}, .body = reply});
}

void forwarding_answer(Replica *replica, Request *request, Bytes reply)
{
    const Writing *writing = &request->writing;

    send_reply(replica, writing->forwarder, writing->forwarder_run, request->call.tag, reply);
    replica->forwarding.taken_bytes -= request->call.bytes;
    call_free(&request->call);
}

/* Notes the request's id. False for one that may have come before. */
static bool is_new(Contact *from, uint64_t run, uint64_t id)
{
    size_t place = 0;

    while (place < FORWARD_MARKS - 1 && from->marks[place].run != run) {
        place++;
    }
    if (from->marks[place].run == run && id <= from->marks[place].id) {
        return false;
    }
    memmove(from->marks + 1, from->marks, place * sizeof *from->marks);
    from->marks[0] = (ForwardMark){run, id};
    return true;
}

static Status take(Replica *replica, const PeerMessage *message, Error *error)
{
    Request *request;

    if (replica->forwarding.taken_bytes >= TAKEN_BYTES_MAX) {
        return FAIL(error, STATUS_OVERLOADED,
                    "the leader holds 256 MiB of forwarded writes; try again later");
    }
    TRY(request_parse(message->body, &request, error));
    if (!operation_goes_to_leader(request->operation)) {
        call_free(&request->call);
        return FAIL(error, STATUS_BAD_REQUEST, "only writes are forwarded");
    }
    request->call.tag = message->forward.id;
    request->writing.forwarder = message->from;
    request->writing.forwarder_run = message->forward.run;
    replica->forwarding.taken_bytes += request->call.bytes;
    calls_note_arrival(replica, request);
    list_append(&replica->writes.queue, &request->call.queue);
    return STATUS_OK;
}

void forwarding_receive(Replica *replica, Contact *from, const PeerMessage *message)
{
    Error error;

    /* A node cannot know what it took in a term that it led before a restart, or from a former
     * member, whose contact it may have forgotten. */
    if (message->forward.term != replica->consensus.led_term ||
        membership_find(raft_membership(replica->raft), message->sender) == NULL ||
        !is_new(from, message->forward.run, message->forward.id)) {
        return;
    }
    if (take(replica, message, &error) != STATUS_OK) {
        Buffer *reply = calls_reply(replica);

        pack_error(reply, &error, 0);
        send_reply(replica, from->id, message->forward.run, message->forward.id,
                   buffer_bytes(reply));
    }
}

static Request *find_sent(Forwarding *forwarding, uint64_t id)
{
    LIST_EACH (node, &forwarding->sent) {
        if (request_in(node)->awaited.forward >= id) {
            return request_in(node)->awaited.forward == id ? request_in(node) : NULL;
        }
    }
    return NULL;
}

/* Names the leader in the reply, so that a library can go straight there. */
static void pass_on(Replica *replica, Request *request, Bytes reply)
{
    Buffer *named = calls_reply(replica);
    Bytes rest = reply;
    Bytes whole;
    size_t count;

    if (!unpack_value(&rest, &whole) || rest.size > 0 || !unpack_map(&reply, &count)) {
        calls_end(replica, request, ENDING_UNKNOWN, "the leader's reply is malformed");
        return;
    }
    bool names_leader = request->operation->route == ROUTE_TRANSFER;
    pack_map(named, count + !names_leader);
    buffer_append(named, reply);
    if (!names_leader) {
        pack_uint_field(named, "leader", replica->forwarding.leader);
    }
    calls_answer(replica, request, buffer_bytes(named));
}

/* In the order sent: replies can overtake each other when a connection is replaced. */
static void keep_returned(Forwarding *forwarding, Request *request)
{
    List *later = &forwarding->returned;

    while (later->previous != &forwarding->returned &&
           request_in(later->previous)->awaited.forward > request->awaited.forward) {
        later = later->previous;
    }
    list_remove(&request->call.queue);
    list_append(later, &request->call.queue);
}

void forwarding_receive_reply(Replica *replica, const PeerMessage *message)
{
    Forwarding *forwarding = &replica->forwarding;
    Request *request = find_sent(forwarding, message->forward.id);

    if (request == NULL || message->forward.run != forwarding->run) {
        return;
    }
    if (message->body.size > 0) {
        pass_on(replica, request, message->body);
        return;
    }
    replica->counters.returned_forwards++;
    forwarding->ended_term = forwarding->term;
    keep_returned(forwarding, request);
}

void forwarding_peer_lost(Replica *replica, MemberId peer)
{
    if (peer == replica->forwarding.leader) {
        calls_end_all(replica, &replica->forwarding.sent, ENDING_UNKNOWN,
                      "the connection to the leader was lost");
    }
}

bool forwarding_settle(Replica *replica)
{
    Forwarding *forwarding = &replica->forwarding;
    bool ended = forwarding->term == forwarding->ended_term ||
                 forwarding->term != raft_state(replica->raft).term;

    if (ended && !list_is_empty(&forwarding->sent)) {
        if (forwarding->give_up_ms == 0) {
            forwarding->give_up_ms =
                replica->now_ms + FORMER_LEADER_HEARTBEATS * replica->settings->heartbeat_ms;
        }
        if (replica->now_ms < forwarding->give_up_ms) {
            return false;
        }
        calls_end_all(replica, &forwarding->sent, ENDING_UNKNOWN, "the leader changed");
    }
    forwarding->give_up_ms = 0;
    writes_requeue(replica, &forwarding->returned);
    return true;
}

/* Requests leave `sent` in many ways, so its bytes are counted anew when they seem too many. */
static bool has_room(Forwarding *forwarding)
{
    if (forwarding->sent_bytes >= SENT_BYTES_MAX) {
        forwarding->sent_bytes = 0;
        LIST_EACH (node, &forwarding->sent) {
            forwarding->sent_bytes += request_in(node)->size;
        }
    }
    return forwarding->sent_bytes < SENT_BYTES_MAX;
}

static bool forward(Replica *replica, Request *request)
{
    Forwarding *forwarding = &replica->forwarding;
    PeerMessage message = {
        .kind = PEER_FORWARD,
        .forward = {forwarding->run, forwarding->last_id + 1, forwarding->term},
        .body = bytes_of(request->encoded, request->size),
    };

    if (!has_room(forwarding) || !contacts_send(replica, forwarding->leader, message)) {
        return false;
    }
    forwarding->sent_bytes += request->size;
    request->awaited.forward = ++forwarding->last_id;
    list_remove(&request->call.queue);
    list_append(&forwarding->sent, &request->call.queue);
    return true;
}

void forwarding_step(Replica *replica)
{
    Forwarding *forwarding = &replica->forwarding;
    RaftState state = raft_state(replica->raft);

    if (state.role == RAFT_LEADER) {
        return;
    }
    writes_requeue(replica, &replica->members.changes);
    writes_requeue(replica, &replica->vacuum.waiting);
    writes_requeue(replica, &replica->vacuum.surveyed);

    bool may_send = state.leader != 0 && state.term != forwarding->ended_term;
    if (may_send) {
        forwarding->leader = contacts_id_of(replica, state.leader);
        forwarding->term = state.term;
    }
    /* Only requests that came from other nodes are worth a walk past one that cannot be sent. */
    LIST_EACH (node, &replica->writes.queue) {
        Request *request = request_in(node);

        if (request->writing.forwarder != 0 || vacuum_is_pass(request)) {
            calls_answer(replica, request, (Bytes){0});
        } else if (!(may_send = may_send && forward(replica, request)) &&
                   forwarding->taken_bytes == 0 && !replica->vacuum.passing) {
            break;
        }
    }
}
