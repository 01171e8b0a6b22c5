/* Giving calls back to their doors, and ending those that have waited long enough. */
#include "node/replica/parts.h"
#include "wal/base/pack.h"

#include <stddef.h>

/* Waiting calls are looked over at their deadlines, but within these intervals. */
#define EXPIRY_MS_MIN 5
#define EXPIRY_MS_MAX 250
/* In election timeouts: a node that has had no leader for this long is probably cut off, so it
 * sends its clients elsewhere without using up their time. */
#define CUT_OFF_ELECTIONS 4

/* A list of waiting calls. */
typedef struct Queue {
    size_t offset;
    Ending ending;
    bool needs_leader;
    bool patient; /* nothing that a clean stop should wait for */
    const char *reason;
} Queue;

#define AT(list) offsetof(Replica, list)

static const Queue QUEUES[] = {
    {AT(writes.queue), ENDING_UNDONE, true, false, "no leader could take the request in time"},
    {AT(forwarding.returned), ENDING_UNDONE, true, false, "the leader changed"},
    {AT(forwarding.sent), ENDING_UNKNOWN, false, false, "the leader did not answer in time"},
    {AT(writes.unpublished), ENDING_UNKNOWN, true, false, "no majority confirmed it in time"},
    {AT(writes.builds), ENDING_UNKNOWN, true, true, "the index is still being built"},
    {AT(members.changes), ENDING_UNDONE, true, true, "an earlier change has not committed"},
    {AT(members.transfers), ENDING_UNKNOWN, true, false, "no successor took over in time"},
    {AT(vacuum.waiting), ENDING_UNDONE, true, true, "the nodes have not reported their pins"},
    {AT(vacuum.surveyed), ENDING_UNDONE, true, true, "the nodes have not reported their pins"},
    {AT(checkpoints.waiting), ENDING_UNFINISHED, false, true, "the checkpoint is not finished"},
    {AT(comparison.waiting), ENDING_UNDONE, false, true, "an earlier check is not finished"},
    {AT(comparison.served), ENDING_UNFINISHED, false, true, "the nodes have not finished checking"},
    {AT(backups.waiting), ENDING_UNDONE, false, true, "the disk did not answer in time"},
    {AT(waits.barriers), ENDING_READ, true, false},
    {AT(waits.confirmed), ENDING_READ, true, false},
    {AT(waits.behind), ENDING_READ, true, true},
};

static List *list_of(Replica *replica, const Queue *queue)
{
    return (List *)(void *)((char *)replica + queue->offset);
}

Buffer *calls_reply(Replica *replica)
{
    buffer_clear(&replica->reply);
    return &replica->reply;
}

void calls_answer(Replica *replica, Request *request, Bytes reply)
{
    list_remove(&request->call.queue);
    if (request->call.listener == NULL) {
        forwarding_answer(replica, request, reply);
        return;
    }
    if (request->operation->route == ROUTE_WRITE) {
        histogram_observe(&replica->counters.commit_latency,
                          service_now_us(&replica->service) - request->started_us);
    }
    request->call.listener->answer(&request->call, reply);
}

void calls_refuse(Replica *replica, Request *request, const Error *error)
{
    Buffer *reply = calls_reply(replica);

    pack_error(reply, error, 0);
    calls_answer(replica, request, buffer_bytes(reply));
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

void calls_end(Replica *replica, Request *request, Ending ending, const char *reason)
{
    Error error;

    if (ending == ENDING_READ) {
        list_remove(&request->call.queue);
        request->reading.expired = true;
        request->call.listener->resume(&request->call);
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
    calls_refuse(replica, request, &error);
}

void calls_end_all(Replica *replica, List *requests, Ending ending, const char *reason)
{
    while (!list_is_empty(requests)) {
        calls_end(replica, request_in(requests->next), ending, reason);
    }
}

void calls_resume_all(List *requests)
{
    while (!list_is_empty(requests)) {
        Call *call = &request_in(requests->next)->call;

        list_remove(&call->queue);
        call->listener->resume(call);
    }
}

static Millis deadline_of(const Request *request)
{
    return request->arrival_ms +
           field_number(&request->fields, FIELD_TIMEOUT_MS, TIMEOUT_MS_DEFAULT);
}

static void look_again_by(Replica *replica, Millis at_ms)
{
    replica->expiry_ms =
        min_u64(replica->expiry_ms, max_u64(at_ms, replica->now_ms + EXPIRY_MS_MIN));
}

void calls_note_arrival(Replica *replica, Request *request)
{
    if (request->arrival_ms == 0) {
        request->arrival_ms = replica->now_ms;
    }
    look_again_by(replica, deadline_of(request));
}

static bool is_cut_off(const Replica *replica)
{
    return replica->consensus.leader == 0 && replica->now_ms - replica->consensus.leader_since_ms >
                                                 CUT_OFF_ELECTIONS * replica->settings->election_ms;
}

static bool is_over(Replica *replica, const Queue *queue, const Request *request)
{
    Millis deadline_ms = deadline_of(request);

    if (queue->needs_leader && is_cut_off(replica)) {
        deadline_ms = min_u64(deadline_ms, request->arrival_ms + replica->settings->election_ms);
    }
    if (queue->ending == ENDING_READ && request->reading.has_after) {
        deadline_ms = min_u64(deadline_ms, freshness_deadline(replica, request));
    }
    if (replica->now_ms >= deadline_ms || replica->stopping.stopped ||
        (replica->stopping.requested && queue->patient) ||
        (queue->ending == ENDING_READ && atomic_load(&request->call.abandoned))) {
        return true;
    }
    look_again_by(replica, deadline_ms);
    return false;
}

static const char *reason_for(const Replica *replica, const Queue *queue)
{
    if (replica->stopping.requested || replica->stopping.stopped) {
        return "this node is stopping";
    }
    if (replica->charter.cluster == 0) {
        return "the cluster has not formed, as not all of its members have met";
    }
    return queue->needs_leader && replica->consensus.leader == 0
               ? "this node cannot reach a leader and a majority"
               : queue->reason;
}

static void expire_watchers(Replica *replica)
{
    static const Queue watching = {.ending = ENDING_READ, .patient = true};

    for (size_t i = 0; i < WATCHER_BUCKETS && replica->watchers.count > 0; i++) {
        LIST_EACH (node, &replica->watchers.buckets[i]) {
            if (is_over(replica, &watching, request_in(node))) {
                request_in(node)->reading.fresh = freshness_is_confirmed(replica, request_in(node));
                watchers_remove(replica, request_in(node));
                calls_end(replica, request_in(node), ENDING_READ, NULL);
            }
        }
    }
}

void calls_expire(Replica *replica)
{
    replica->expiry_ms = replica->now_ms + EXPIRY_MS_MAX;
    for (const Queue *queue = QUEUES; queue < QUEUES + COUNT_OF(QUEUES); queue++) {
        LIST_EACH (node, list_of(replica, queue)) {
            if (is_over(replica, queue, request_in(node))) {
                calls_end(replica, request_in(node), queue->ending, reason_for(replica, queue));
            }
        }
    }
    /* It is in no queue, until the engine is done with it. */
    if (replica->writes.judged != NULL) {
        look_again_by(replica, deadline_of(replica->writes.judged));
    }
    expire_watchers(replica);
}

bool calls_are_waiting(Replica *replica)
{
    for (const Queue *queue = QUEUES; queue < QUEUES + COUNT_OF(QUEUES); queue++) {
        if (!list_is_empty(list_of(replica, queue))) {
            return true;
        }
    }
    return replica->writes.judged != NULL;
}
