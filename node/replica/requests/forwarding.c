#include "node/replica/requests/forwarding.h"

#include "node/api/operations.h"
#include "node/api/parse.h"
#include "wal/base/pack.h"
#include "wal/base/unpack.h"

#include <inttypes.h>

/* Of the requests that a leader holds for its followers. */
#define FORWARDED_BYTES_MAX (256 * MIB)
/* Of the requests that a follower has sent and has no reply to. More would fill its link to the
 * leader, and crowd out its acknowledgements and its reads. */
#define SENT_BYTES_MAX (8 * MIB)
/* In heartbeats: how long a former leader has to answer or return what it was sent. */
#define FORMER_LEADER_HEARTBEATS 4

void forwarding_init(Forwarding *forwarding, Context *context, const Raft *raft, Contacts *contacts,
                     const Leadership *leadership, Calls *calls, Writes *writes, uint64_t run)
{
    *forwarding = (Forwarding){context, raft, contacts, leadership, calls, writes, run};
    queue_init(&forwarding->sent,
               (QueueRules){ENDING_UNKNOWN, "the leader did not answer in time"});
    queue_init(&forwarding->returned,
               (QueueRules){ENDING_UNDONE, "the leader changed", .needs_leader = true});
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

static Status take(Forwarding *forwarding, const PeerMessage *message, Error *error)
{
    Request *request;

    if (forwarding->calls->forwarded_bytes >= FORWARDED_BYTES_MAX) {
        return FAIL(error, STATUS_OVERLOADED,
                    "the leader holds 256 MiB of forwarded writes; try again later");
    }
    TRY(request_parse(message->body, &request, error));
    if (!operation_goes_to_leader(request->operation)) {
        call_free(&request->call);
        return FAIL(error, STATUS_BAD_REQUEST, "only writes are forwarded");
    }
    calls_admit_forwarded(forwarding->calls, request, message);
    writes_submit(forwarding->writes, request);
    return STATUS_OK;
}

void forwarding_receive(Forwarding *forwarding, Contact *from, const PeerMessage *message)
{
    Error error;

    /* A node cannot know what it took in a term that it led before a restart, or from a former
     * member, whose contact it may have forgotten. */
    if (message->forward.term != forwarding->leadership->led_term ||
        membership_find(raft_membership(forwarding->raft), message->sender) == NULL ||
        !is_new(from, message->forward.run, message->forward.id)) {
        return;
    }
    if (take(forwarding, message, &error) != STATUS_OK) {
        calls_refuse_forward(forwarding->calls, message, &error);
    }
}

static Request *find_sent(Forwarding *forwarding, uint64_t id)
{
    LIST_EACH (node, &forwarding->sent.requests) {
        if (request_in(node)->awaited.forward >= id) {
            return request_in(node)->awaited.forward == id ? request_in(node) : NULL;
        }
    }
    return NULL;
}

/* Names the leader in the reply, so that a library can go straight there. */
static void pass_on(Forwarding *forwarding, Request *request, Bytes reply)
{
    Buffer *named = calls_reply(forwarding->calls);
    Bytes rest = reply;
    Bytes whole;
    size_t count;

    if (!unpack_value(&rest, &whole) || rest.size > 0 || !unpack_map(&reply, &count)) {
        calls_end(forwarding->calls, request, ENDING_UNKNOWN, "the leader's reply is malformed");
        return;
    }
    bool names_leader = request->operation->route == ROUTE_TRANSFER;
    pack_map(named, count + !names_leader);
    buffer_append(named, reply);
    if (!names_leader) {
        pack_uint_field(named, "leader", forwarding->leader);
    }
    calls_answer(forwarding->calls, request, buffer_bytes(named));
}

/* In the order sent: replies can overtake each other when a connection is replaced. */
static void keep_returned(Forwarding *forwarding, Request *request)
{
    List *head = &forwarding->returned.requests;
    List *later = head;

    while (later->previous != head &&
           request_in(later->previous)->awaited.forward > request->awaited.forward) {
        later = later->previous;
    }
    list_remove(&request->call.queue);
    list_append(later, &request->call.queue);
}

void forwarding_receive_reply(Forwarding *forwarding, const PeerMessage *message)
{
    Request *request = find_sent(forwarding, message->forward.id);

    if (request == NULL || message->forward.run != forwarding->run) {
        return;
    }
    if (message->body.size > 0) {
        pass_on(forwarding, request, message->body);
        return;
    }
    forwarding->context->counters.returned_forwards++;
    forwarding->ended_term = forwarding->term;
    keep_returned(forwarding, request);
}

void forwarding_peer_lost(Forwarding *forwarding, MemberId peer)
{
    if (peer == forwarding->leader) {
        calls_end_all(forwarding->calls, &forwarding->sent, ENDING_UNKNOWN,
                      "the connection to the leader was lost");
    }
}

bool forwarding_settle(Forwarding *forwarding)
{
    const Context *context = forwarding->context;
    bool ended = forwarding->term == forwarding->ended_term ||
                 forwarding->term != raft_state(forwarding->raft).term;

    if (ended && !queue_is_empty(&forwarding->sent)) {
        if (forwarding->give_up_ms == 0) {
            forwarding->give_up_ms =
                context->now_ms + FORMER_LEADER_HEARTBEATS * context->settings->heartbeat_ms;
        }
        if (context->now_ms < forwarding->give_up_ms) {
            return false;
        }
        calls_end_all(forwarding->calls, &forwarding->sent, ENDING_UNKNOWN, "the leader changed");
    }
    forwarding->give_up_ms = 0;
    writes_requeue(forwarding->writes, &forwarding->returned);
    return true;
}

/* Requests leave `sent` in many ways, so its bytes are counted anew when they seem too many. */
static bool has_room(Forwarding *forwarding)
{
    if (forwarding->sent_bytes >= SENT_BYTES_MAX) {
        forwarding->sent_bytes = 0;
        LIST_EACH (node, &forwarding->sent.requests) {
            forwarding->sent_bytes += request_in(node)->size;
        }
    }
    return forwarding->sent_bytes < SENT_BYTES_MAX;
}

static bool forward(Forwarding *forwarding, Request *request)
{
    PeerMessage message = {
        .kind = PEER_FORWARD,
        .forward = {forwarding->run, forwarding->last_id + 1, forwarding->term},
        .body = bytes_of(request->encoded, request->size),
    };

    if (!has_room(forwarding) ||
        !contacts_send(forwarding->contacts, forwarding->leader, message)) {
        return false;
    }
    forwarding->sent_bytes += request->size;
    request->awaited.forward = ++forwarding->last_id;
    queue_push(&forwarding->sent, request);
    return true;
}

/* Such a leader would only say that it knows no such operation. */
static bool refuse_for_older_leader(Forwarding *forwarding, Request *request)
{
    Format least = proposal_least_format(request->writing.proposal.kind);
    const Contact *leader =
        least > FORMAT_FIRST ? contacts_find(forwarding->contacts, forwarding->leader) : NULL;
    Error error;

    if (leader == NULL || leader->reads == 0 || leader->reads >= least) {
        return false;
    }
    error_format(&error, STATUS_BAD_REQUEST,
                 "etcd's API needs format %" PRIu64 ", and node %u, which leads, runs an older "
                 "release; run this release on every member, without upgrade.hold",
                 least, leader->id);
    Buffer *reply = calls_reply(forwarding->calls);
    pack_error(reply, &error, 1);
    pack_string_field(reply, "cause", CAUSE_FORMAT);
    calls_answer(forwarding->calls, request, buffer_bytes(reply));
    return true;
}

void forwarding_send(Forwarding *forwarding)
{
    const Calls *calls = forwarding->calls;
    RaftState state = raft_state(forwarding->raft);
    bool may_send = state.leader != 0 && state.term != forwarding->ended_term;

    if (may_send) {
        forwarding->leader = contacts_id_of(forwarding->contacts, state.leader);
        forwarding->term = state.term;
    }
    /* Only requests that are to be returned are worth a walk past one that cannot be sent. */
    LIST_EACH (node, &forwarding->writes->queue.requests) {
        Request *request = request_in(node);

        if (request->writing.forwarder != 0 || request == calls->own) {
            calls_return(forwarding->calls, request);
        } else if (may_send && refuse_for_older_leader(forwarding, request)) {
            continue;
        } else if (!(may_send = may_send && forward(forwarding, request)) &&
                   calls->forwarded_bytes == 0 && calls->own == NULL) {
            break;
        }
    }
}
