#include "node/replica/requests/calls.h"

#include "node/api/operations.h"
#include "wal/base/pack.h"

/* Waiting calls are looked over at their deadlines, but within these intervals. */
#define REVIEW_MS_MIN 5
#define REVIEW_MS_MAX 250

void queue_init(CallQueue *queue, QueueRules rules)
{
    list_init(&queue->requests);
    queue->rules = rules;
}

void calls_init(Calls *calls, Context *context, Contacts *contacts)
{
    *calls = (Calls){context, contacts};
}

void calls_close(Calls *calls)
{
    buffer_free(&calls->reply);
}

Millis calls_deadline(const Request *request)
{
    return request->arrival_ms +
           field_number(&request->fields, FIELD_TIMEOUT_MS, TIMEOUT_MS_DEFAULT);
}

void calls_review_by(Calls *calls, Millis at_ms)
{
    calls->review_ms =
        min_u64(calls->review_ms, max_u64(at_ms, calls->context->now_ms + REVIEW_MS_MIN));
}

void calls_begin_review(Calls *calls)
{
    calls->review_ms = calls->context->now_ms + REVIEW_MS_MAX;
}

void calls_admit(Calls *calls, Request *request)
{
    list_init(&request->call.queue);
    if (request->arrival_ms == 0) {
        request->arrival_ms = calls->context->now_ms;
    }
    calls_review_by(calls, calls_deadline(request));
}

void calls_admit_forwarded(Calls *calls, Request *request, const PeerMessage *forward)
{
    request->call.tag = forward->forward.id;
    request->writing.forwarder = forward->from;
    request->writing.forwarder_run = forward->forward.run;
    calls->forwarded_bytes += request->call.bytes;
    calls_admit(calls, request);
}

void calls_admit_own(Calls *calls, Request *request)
{
    ASSERT(calls->own == NULL);
    calls->own = request;
    calls_admit(calls, request);
}

Buffer *calls_reply(Calls *calls)
{
    buffer_clear(&calls->reply);
    return &calls->reply;
}

static void reply_to_follower(Calls *calls, MemberId to, uint64_t run, uint64_t id, Bytes reply)
{
    contacts_send(calls->contacts, to,
                  (PeerMessage){.kind = PEER_FORWARD_REPLY, .forward = {run, id}, .body = reply});
}

void calls_answer(Calls *calls, Request *request, Bytes reply)
{
    Context *context = calls->context;
    Call *call = &request->call;

    list_remove(&call->queue);
    if (call->listener != NULL) {
        if (request->operation->route == ROUTE_WRITE) {
            histogram_observe(&context->counters.commit_latency,
                              context_now_us(context) - request->started_us);
        }
        call->listener->answer(call, reply);
        return;
    }
    if (request == calls->own) {
        calls->own = NULL;
        calls->own_ended_ms = context->now_ms;
    } else {
        reply_to_follower(calls, request->writing.forwarder, request->writing.forwarder_run,
                          call->tag, reply);
        calls->forwarded_bytes -= call->bytes;
    }
    call_free(call);
}

/* An empty reply says so. */
void calls_return(Calls *calls, Request *request)
{
    ASSERT(request->call.listener == NULL);
    calls_answer(calls, request, (Bytes){0});
}

static Bytes encode_error(Calls *calls, const Error *error)
{
    Buffer *reply = calls_reply(calls);

    pack_error(reply, error, 0);
    return buffer_bytes(reply);
}

void calls_refuse(Calls *calls, Request *request, const Error *error)
{
    calls_answer(calls, request, encode_error(calls, error));
}

void calls_refuse_forward(Calls *calls, const PeerMessage *forward, const Error *error)
{
    reply_to_follower(calls, forward->from, forward->forward.run, forward->forward.id,
                      encode_error(calls, error));
}

/* Only writes and vacuum have sessions. */
static void describe_doubt(const Request *request, const char *reason, Error *error)
{
    Route route = request->operation->route;

    if (route == ROUTE_TRANSFER) {
        error_format(error, STATUS_UNKNOWN_OUTCOME,
                     "the leadership may have moved, or may yet: %s; \"status\" shows who leads",
                     reason);
    } else if (route == ROUTE_WRITE || route == ROUTE_VACUUM) {
        error_format(error, STATUS_UNKNOWN_OUTCOME,
                     "the write may yet commit: %s; send it again with the same \"session\" and "
                     "\"seq\" to learn its outcome",
                     reason);
    } else {
        error_format(error, STATUS_UNKNOWN_OUTCOME,
                     "the change may yet commit: %s; \"status\" shows the members", reason);
    }
}

void calls_end(Calls *calls, Request *request, Ending ending, const char *reason)
{
    Error error;

    if (ending == ENDING_READ) {
        request->reading.expired = true;
        calls_resume(request);
        return;
    }
    if (ending == ENDING_UNDONE) {
        error_format(&error, STATUS_UNAVAILABLE,
                     "%s, and nothing was changed; try again, or on another node", reason);
    } else if (ending == ENDING_UNFINISHED) {
        error_format(&error, STATUS_UNAVAILABLE,
                     "%s; the work may still go on, and it is safe to ask again", reason);
    } else {
        describe_doubt(request, reason, &error);
    }
    calls_refuse(calls, request, &error);
}

void calls_end_all(Calls *calls, CallQueue *queue, Ending ending, const char *reason)
{
    while (!queue_is_empty(queue)) {
        calls_end(calls, request_in(queue->requests.next), ending, reason);
    }
}

void calls_resume(Request *request)
{
    list_remove(&request->call.queue);
    request->call.listener->resume(&request->call);
}

void calls_resume_all(List *requests)
{
    while (!list_is_empty(requests)) {
        calls_resume(request_in(requests->next));
    }
}
