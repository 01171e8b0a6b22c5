/* A call's attempts: sending them, checking their replies, and giving up. */
#include "node/client/client.h"
#include "node/client/failure.h"
#include "wal/base/bounds.h"
#include "wal/base/lookup.h"
#include "wal/base/pack.h"

/* The cluster remembers a session for at least ten minutes, and this many of its answers. */
#define RETRY_SPAN_MS_MAX (9 * 60 * 1000)
#define SESSION_ANSWERS_MAX 65536

#define ATTEMPT_MS_FIRST 1000
/* An attempt with less time than this would only turn a plain refusal into a doubt. */
#define ATTEMPT_MS_MIN 200
#define BACK_OFF_MS_FIRST 5

static Call **bucket_of(TideClient *client, uint32_t id)
{
    Call **place = &client->buckets[id % CALL_BUCKETS];

    while (*place != NULL && (*place)->id != id) {
        place = &(*place)->next_in_bucket;
    }
    return place;
}

/* Each attempt has an id of its own, so that a late reply to an earlier one finds no call. */
static void assign_id(TideClient *client, Call *call)
{
    Call **place;

    do {
        call->id = ++client->last_id | LINK_REQUEST_BIT;
        place = bucket_of(client, call->id);
    } while (call->id == PROBE_ID || *place != NULL);
    call->next_in_bucket = NULL;
    *place = call;
}

static void end_attempt(TideClient *client, Call *call)
{
    if (call->id != 0) {
        *bucket_of(client, call->id) = call->next_in_bucket;
        call->id = 0;
        call->endpoint->prompt_calls -= call->operation.patience == PATIENCE_SHARE;
    }
    list_remove(&call->in_queue);
}

static void let_go(TideClient *client, Call *call)
{
    end_attempt(client, call);
    list_remove(&call->in_session);
    client->call_count--;
    client->under_way -= call->asynchronous;
}

static bool has_effect(const Call *call)
{
    return call->operation.kind == CALL_WRITE || call->operation.kind == CALL_ONCE;
}

/* No write up to this sequence number will be sent again. */
static uint64_t sequence_done(const TideClient *client)
{
    const List *writes = &client->unanswered_writes;

    return list_is_empty(writes) ? client->last_sequence
                                 : CONTAINER_OF(writes->next, Call, in_session)->sequence - 1;
}

/* False while one more write would push an older one's answer out of the cluster's memory. */
static bool join_session(TideClient *client, Call *call)
{
    if (call->operation.kind != CALL_WRITE || call->own_session || call->sequence != 0) {
        return true;
    }
    if (client->last_sequence - sequence_done(client) >= SESSION_ANSWERS_MAX) {
        return false;
    }
    call->sequence = ++client->last_sequence;
    list_append(&client->unanswered_writes, &call->in_session);
    return true;
}

static Millis attempt_timeout_ms(const Call *call, Millis now_ms)
{
    Millis left_ms = time_until_ms(call->deadline_ms, now_ms);
    Millis first_ms = call->attempt_ms != 0 ? call->attempt_ms : ATTEMPT_MS_FIRST;

    switch (call->operation.patience) {
    case PATIENCE_SHARE:
        return min_u64(left_ms / 2, first_ms << min_u64(call->attempts, 5));
    case PATIENCE_ALL:
        return left_ms - left_ms / 8;
    default:
        return max_u64(time_until_ms(call->watch_until_ms, now_ms),
                       call->attempts > 0 ? ATTEMPT_MS_MIN : 0);
    }
}

/* The keeper ends the call, since this thread may hold a user's locks. */
static void give_up(TideClient *client, Call *call)
{
    call->deadline_ms = 0;
    client_remind_keeper(client, 0);
}

/* A read at a pin can go on without it, sooner than wait for its node. A release cannot. */
static bool has_other_way(const Call *call)
{
    return call->only != NULL && call->end != NULL;
}

/* For a call that no endpoint can take now: whether waiting is of no use. */
static bool is_hopeless(const TideClient *client, const Call *call, Millis now_ms)
{
    return has_other_way(call) || client->vote == VOTE_DIVIDED || route_is_foreign(client) ||
           route_is_unauthorized(client, call->started_ms) ||
           (call->unconfirmed.size > 0 && !route_has_untried(client, call, now_ms));
}

static void try_to_send(TideClient *client, Call *call, Millis now_ms)
{
    Vote vote = identity_vote(client, now_ms);
    Endpoint *endpoint =
        vote == VOTE_OPEN || vote == VOTE_DIVIDED ? NULL : route_choose(client, call, now_ms);

    if (endpoint == NULL && is_hopeless(client, call, now_ms)) {
        give_up(client, call);
    }
    if (endpoint == NULL || !join_session(client, call)) {
        client_remind_keeper(client, now_ms + SOON_MS);
        return;
    }
    if (call->operation.kind == CALL_WRITE) {
        call->deadline_ms = min_u64(call->deadline_ms, now_ms + RETRY_SPAN_MS_MAX);
    }
    Stamp stamp = {
        .timeout_ms = min_u64(max_u64(attempt_timeout_ms(call, now_ms), 1), TIMEOUT_MS_MAX),
        .cluster = buffer_bytes(endpoint->cluster.size > 0 ? &client->cluster : &endpoint->cluster),
        .token = buffer_bytes(&client->credentials.token),
        .session = buffer_bytes(&client->session),
        .done = sequence_done(client),
    };

    assign_id(client, call);
    call->attempts++;
    call->endpoint = endpoint;
    call->tried |= endpoint_bit(endpoint);
    list_remove(&call->in_queue);
    list_append(&endpoint->calls, &call->in_queue);
    endpoint->prompt_calls += call->operation.patience == PATIENCE_SHARE;
    endpoint_send(endpoint, call->id, call_stamp(call, &stamp), now_ms);
}

void dispatch_start(TideClient *client, Call *call, Millis now_ms)
{
    call->timeout_ms = call->timeout_ms != 0 ? call->timeout_ms : client->timeout_ms;
    call->started_ms = now_ms;
    call->deadline_ms = time_after_ms(now_ms, call->timeout_ms);
    if (call->operation.patience == PATIENCE_WATCH) {
        call->watch_until_ms = min_u64(call->deadline_ms, now_ms + TIMEOUT_MS_MAX);
        call->deadline_ms = time_after_ms(call->watch_until_ms, client->timeout_ms);
    }
    client->call_count++;
    client->under_way += call->asynchronous;
    list_append(&client->waiting, &call->in_queue);
    client_remind_keeper(client, call->deadline_ms);
    try_to_send(client, call, now_ms);
}

static bool has_time_to_retry(const Call *call, Millis now_ms)
{
    return now_ms + min_u64(ATTEMPT_MS_MIN, call->timeout_ms / 4) < call->deadline_ms;
}

void dispatch_waiting(TideClient *client, Millis now_ms)
{
    LIST_EACH (node, &client->waiting) {
        Call *call = CONTAINER_OF(node, Call, in_queue);

        if (call->retry_at_ms > now_ms) {
            client_remind_keeper(client, call->retry_at_ms);
        } else if (now_ms < call->deadline_ms &&
                   (call->attempts == 0 || has_time_to_retry(call, now_ms))) {
            try_to_send(client, call, now_ms);
        }
    }
}

static void retry_later(TideClient *client, Call *call, Millis now_ms)
{
    Millis back_off_ms = (Millis)BACK_OFF_MS_FIRST << min_u64(call->attempts - 1, 4);

    end_attempt(client, call);
    list_append(&client->waiting, &call->in_queue);
    call->retry_at_ms = call->attempts == 1 ? now_ms : now_ms + back_off_ms;
    client_remind_keeper(client, call->retry_at_ms);
    if (has_other_way(call) || (call->operation.kind == CALL_ONCE && call->in_doubt)) {
        give_up(client, call);
    }
}

/* Whether the reply tells the fate of all the call's attempts, and not just that of the last. */
static bool is_definitive(const Reply *reply)
{
    switch (reply->status) {
    case TIDE_UNAUTHORIZED:
    case TIDE_FORBIDDEN:
    case TIDE_OTHER_ERROR:
        return false;
    case TIDE_BAD_REQUEST:
        return lookup_field(reply->map, "cluster").size == 0;
    default:
        return !status_is_passing(reply->status);
    }
}

/* Whether a node has served a named pin that may since have moved, and another could know better.
 * A feed confirms by itself, and a reply that holds a pin of its own cannot be thrown away. */
static bool wants_confirmation(const TideClient *client, const Call *call, const Reply *reply)
{
    return reply->status == TIDE_OK && call->operation.kind == CALL_READ &&
           call->operation.patience == PATIENCE_SHARE && call->only == NULL &&
           (reply->fields & (REPLY_UNCONFIRMED | REPLY_PIN)) == REPLY_UNCONFIRMED &&
           route_has_untried(client, call, clock_now_ms());
}

/* Later calls go straight to where this one got through. */
static void learn_route(Endpoint *endpoint, const Call *call, const Reply *reply)
{
    TideClient *client = endpoint->client;
    bool was_served = reply->status == TIDE_OK && (reply->fields & REPLY_UNCONFIRMED) == 0;

    if (call->operation.kind == CALL_WRITE && (reply->fields & REPLY_LEADER) != 0) {
        client->leader = reply->leader;
    } else if (call->operation.kind == CALL_WRITE && was_served) {
        client->leader = endpoint->member;
    } else if (call->operation.kind == CALL_READ && was_served && call->attempts > 1 &&
               call->only == NULL) {
        client->reader = (size_t)(endpoint - client->endpoints);
    }
}

Call *dispatch_reply(Endpoint *endpoint, uint32_t id, const Reply *reply)
{
    TideClient *client = endpoint->client;
    Call *call = *bucket_of(client, id);

    if (call == NULL || call->endpoint != endpoint) {
        return NULL;
    }
    if (reply->status == TIDE_OK && (call->operation.reply_fields & ~reply->fields) != 0) {
        endpoint_drop(endpoint, "sent a reply that lacks a field");
        return NULL;
    }
    learn_route(endpoint, call, reply);
    if (wants_confirmation(client, call, reply)) {
        buffer_assign(&call->unconfirmed, reply->map);
        retry_later(client, call, clock_now_ms());
        return NULL;
    }
    if (!status_is_passing(reply->status) && (!call->in_doubt || is_definitive(reply))) {
        let_go(client, call);
        return call;
    }
    buffer_assign(&call->refusal, reply->map);
    call->in_doubt |= reply->status == TIDE_UNKNOWN_OUTCOME && has_effect(call);
    endpoint->shunned |= reply->status == TIDE_UNAVAILABLE;
    retry_later(client, call, clock_now_ms());
    if (!status_is_passing(reply->status)) {
        give_up(client, call);
    }
    return NULL;
}

void dispatch_recall(Endpoint *endpoint)
{
    Millis now_ms = clock_now_ms();

    LIST_EACH (node, &endpoint->calls) {
        Call *call = CONTAINER_OF(node, Call, in_queue);

        call->in_doubt |= has_effect(call);
        retry_later(endpoint->client, call, now_ms);
    }
    dispatch_waiting(endpoint->client, now_ms);
}

static void describe_failure(const TideClient *client, const Call *call, const char *cause,
                             Error *error)
{
    if (call->in_doubt) {
        error_format(error, STATUS_UNKNOWN_OUTCOME, "the request may yet take effect (%s)", cause);
        error_format_hint(error, "read the data to learn whether it did");
    } else if (client->vote == VOTE_DIVIDED) {
        identity_describe_division(client, error);
    } else if (route_is_foreign(client) && client->cluster_was_given) {
        error_format(error, STATUS_BAD_REQUEST, "no endpoint belongs to cluster %s (%s)",
                     identity_quote(&client->cluster).text, cause);
        error_format_hint(error, "correct the endpoints, or the cluster id");
    } else if (route_is_foreign(client)) {
        error_format(error, STATUS_BAD_REQUEST, "the cluster has been replaced (%s)", cause);
        error_format_hint(error, "its commit ids mean other data, so open a new client");
    } else if (route_is_unauthorized(client, call->started_ms)) {
        error_format(error, STATUS_UNAUTHORIZED, "no node lets this client in (%s)", cause);
        error_format_hint(error, "%s", credentials_explain_refusal(&client->credentials).remedy);
    } else {
        error_format(error, STATUS_UNAVAILABLE, "no node served the request (%s)", cause);
        error_format_hint(error, "nothing was done; check the endpoints and that the nodes run");
    }
}

/* Leaves the call's outcome in `refusal`. A node's own refusal stands, unless there is doubt. */
static void settle_failure(const TideClient *client, Call *call)
{
    Bytes said = lookup_bytes(buffer_bytes(&call->refusal), "message");
    Buffer cause = {0};
    Error error;

    if (call->unconfirmed.size > 0) {
        buffer_assign(&call->refusal, buffer_bytes(&call->unconfirmed));
        return;
    }
    if (call->refusal.size > 0 && !call->in_doubt) {
        return;
    }
    if (client->closing) {
        buffer_printf(&cause, "the client was closed");
    } else if (said.size > 0) {
        buffer_printf(&cause, "the last attempt got: %.*s", (int)said.size,
                      (const char *)said.data);
    } else {
        route_describe(client, &cause);
    }
    describe_failure(client, call, (const char *)cause.data, &error);
    call->refusal.size = 0;
    pack_error(&call->refusal, &error, 0);
    buffer_free(&cause);
}

static void expire_queue(TideClient *client, List *queue, Millis now_ms, List *failed)
{
    LIST_EACH (node, queue) {
        Call *call = CONTAINER_OF(node, Call, in_queue);

        if (client->closing || now_ms >= call->deadline_ms) {
            call->in_doubt |= call->id != 0 && has_effect(call);
            let_go(client, call);
            settle_failure(client, call);
            list_append(failed, &call->in_queue);
        } else {
            client_remind_keeper(client, call->deadline_ms);
        }
    }
}

void dispatch_expire(TideClient *client, Millis now_ms, List *failed)
{
    expire_queue(client, &client->waiting, now_ms, failed);
    for (size_t i = 0; i < client->endpoint_count; i++) {
        expire_queue(client, &client->endpoints[i].calls, now_ms, failed);
    }
}
