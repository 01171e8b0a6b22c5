/* The connection to one node: dialling it, learning who it is, and noticing that it has gone. */
#include "node/client/client.h"
#include "node/client/failure.h"
#include "wal/base/bounds.h"
#include "wal/base/lookup.h"
#include "wal/base/memory.h"
#include "wal/base/pack.h"
#include "wal/base/text.h"

#include <stdio.h>

/* Bounds on each step of connecting. After a partition, a new connection beats TCP's back-off. */
#define STEP_MS_MIN 2000
#define STEP_MS_MAX 10000
#define CONNECT_MS_MAX 5000
#define REDIAL_MS_FIRST 10
/* A node is asked for its status when a call has waited this long, and as often while shunned. */
#define PROBE_MS 200
/* The same for a node that only holds watches, and for one that keeps answering. */
#define PROBE_SLOW_MS 2000
/* A node that leaves a probe unanswered for this long is paused or cut off. */
#define SILENCE_MS 500
#define CLUSTER_ID_BYTES_MAX 256
/* At most one in so many of a node's calls is held back, so the node always has work. */
#define GATHER_ONE_IN 4
#define GATHER_BYTES_MAX (64 * KIB)

static void probe(Endpoint *endpoint, Millis now_ms)
{
    Bytes token = buffer_bytes(&endpoint->client->credentials.token);
    Buffer request = {0};

    pack_map(&request, token.size > 0 ? 2 : 1);
    pack_string_field(&request, "op", "status");
    if (token.size > 0) {
        pack_string(&request, "token");
        buffer_append(&request, token);
    }
    endpoint_send(endpoint, PROBE_ID, buffer_bytes(&request), now_ms);
    buffer_free(&request);
    endpoint->probing = true;
    endpoint->probed_at_ms = now_ms;
    endpoint->used = false;
}

static void learn_status(Endpoint *endpoint, const Reply *reply)
{
    TideClient *client = endpoint->client;
    Bytes cluster = lookup_field(reply->map, "cluster");

    endpoint->unauthorized_at_ms = reply->status == TIDE_UNAUTHORIZED ? clock_now_ms() : 0;
    if (reply->status == TIDE_UNAUTHORIZED) {
        endpoint_drop(endpoint, credentials_explain_refusal(&client->credentials).trouble);
        return;
    }
    if (reply->status != TIDE_OK) {
        endpoint_drop(endpoint, text_quote(lookup_bytes(reply->map, "message")).text);
        return;
    }
    if (cluster.size == 0 || cluster.size > CLUSTER_ID_BYTES_MAX) {
        endpoint_drop(endpoint, "does not answer as a node's client port does");
        return;
    }
    endpoint->probing = false;
    endpoint->failed_dials = 0;
    endpoint->member = lookup_number(reply->map, "id");
    endpoint->leader = reply->leader;
    endpoint->term = lookup_number(reply->map, "term");
    endpoint->shunned = (reply->fields & REPLY_LEADER) == 0;
    buffer_assign(&endpoint->cluster, tide_is_nil(value_of(cluster)) ? (Bytes){0} : cluster);
    if (client->cluster.size == 0) {
        buffer_assign(&endpoint->members, lookup_field(reply->map, "members"));
    }
    endpoint->is_connected = true;
    identity_learn_leader(endpoint);
    pthread_cond_broadcast(&client->endpoint_heard);
    dispatch_waiting(client, clock_now_ms());
}

static Call *take_frame(Endpoint *endpoint, uint32_t id, const Reply *reply)
{
    Call *ended = NULL;

    if (id == PROBE_ID) {
        learn_status(endpoint, reply);
    } else {
        ended = dispatch_reply(endpoint, id, reply);
    }
    endpoint->heard = true;
    endpoint->owes = endpoint->probing || !list_is_empty(&endpoint->calls);
    return ended;
}

static void on_opened(void *owner)
{
    Endpoint *endpoint = owner;

    pthread_mutex_lock(&endpoint->client->mutex);
    endpoint->is_open = true;
    endpoint->quiet_since_ms = clock_now_ms();
    pthread_mutex_unlock(&endpoint->client->mutex);
}

static void on_frame(void *owner, uint32_t id, Bytes body)
{
    Endpoint *endpoint = owner;
    TideClient *client = endpoint->client;
    Call *ended = NULL;
    Reply reply;
    bool well_formed = reply_read(body, &reply);

    pthread_mutex_lock(&client->mutex);
    if (!well_formed) {
        endpoint_drop(endpoint, "sent a malformed reply");
    } else if (!endpoint->dropped) {
        ended = take_frame(endpoint, id, &reply);
    }
    pthread_mutex_unlock(&client->mutex);
    if (ended != NULL) {
        endpoint->callbacks_ended += client_end_call(client, ended, &reply);
    }
}

/* Releases the mutex. */
static void end_run(Endpoint *endpoint)
{
    size_t callbacks_ended = endpoint->callbacks_ended;

    endpoint->callbacks_ended = 0;
    client_settle(endpoint->client, callbacks_ended);
}

static void on_run_ended(void *owner)
{
    Endpoint *endpoint = owner;

    pthread_mutex_lock(&endpoint->client->mutex);
    end_run(endpoint);
}

static void put_off_dial(Endpoint *endpoint)
{
    Millis pause_ms = (Millis)REDIAL_MS_FIRST << min_u64(endpoint->failed_dials, 4);

    endpoint->failed_dials++;
    endpoint->failed_at_ms = clock_now_ms();
    endpoint->dial_at_ms = endpoint->failed_at_ms + pause_ms;
    pthread_cond_broadcast(&endpoint->client->endpoint_heard);
    client_remind_keeper(endpoint->client, endpoint->dial_at_ms);
}

static void on_closed(void *owner, const char *reason)
{
    Endpoint *endpoint = owner;
    TideClient *client = endpoint->client;
    char trouble[sizeof endpoint->trouble];

    (void)snprintf(trouble, sizeof trouble, "%s%s", reason,
                   reason == LINK_MET_TLS || reason == LINK_UNANSWERED
                       ? " (for TLS, give its CA with --ca or TIDEMARK_CA, and no tcp://)"
                       : "");
    pthread_mutex_lock(&client->mutex);
    put_off_dial(endpoint);
    endpoint_drop(endpoint, trouble);
    link_release(endpoint->link);
    endpoint->link = NULL;
    pthread_cond_signal(&client->keeper_wakes);
    end_run(endpoint);
}

/* Half of the timeout, so that a call outlives a step that fails, and can say which. */
static Millis step_allowed_ms(const TideClient *client)
{
    return min_u64(max_u64(client->timeout_ms / 2, STEP_MS_MIN), STEP_MS_MAX);
}

static void dial(Endpoint *endpoint, Millis now_ms)
{
    TideClient *client = endpoint->client;
    Millis step_ms = step_allowed_ms(client);
    static const LinkEvents events = {
        .opened = on_opened,
        .frame = on_frame,
        .run_ended = on_run_ended,
        .closed = on_closed,
    };
    const LinkOptions options = {
        .events = &events,
        .body_bytes_max = REPLY_BYTES_MAX,
        .room_bytes = REQUEST_BYTES_MAX,
        .network = &client->network,
        .deadlines = {step_ms, min_u64(step_ms, CONNECT_MS_MAX), step_ms},
        .tls = client->credentials.tls,
    };
    Error error;

    if (link_dial(endpoint->url, &options, endpoint, &endpoint->link, &error) != STATUS_OK) {
        endpoint->link = NULL;
        (void)snprintf(endpoint->trouble, sizeof endpoint->trouble, "%.150s", error.message);
        put_off_dial(endpoint);
        return;
    }
    endpoint->is_open = false;
    endpoint->dropped = false;
    endpoint->owes = false;
    probe(endpoint, now_ms);
}

void endpoint_drop(Endpoint *endpoint, const char *trouble)
{
    if (endpoint->link != NULL && !endpoint->dropped) {
        (void)snprintf(endpoint->trouble, sizeof endpoint->trouble, "%s", trouble);
        endpoint->dropped = true;
        endpoint->unflushed = 0;
        endpoint->is_connected = false;
        link_close(endpoint->link);
        dispatch_recall(endpoint);
    }
}

void endpoint_send(Endpoint *endpoint, uint32_t id, Bytes body, Millis now_ms)
{
    /* If the link has closed, its event recalls the call. */
    link_queue(endpoint->link, id, body);
    endpoint->unflushed++;
    endpoint->used = true;
    if (!endpoint->owes) {
        endpoint->owes = true;
        endpoint->quiet_since_ms = now_ms;
    }
}

bool endpoint_can_gather(const Endpoint *endpoint)
{
    return endpoint->unflushed * GATHER_ONE_IN <= endpoint->prompt_calls &&
           link_backlog(endpoint->link) < GATHER_BYTES_MAX;
}

/* A node may only be slow. So it gets longer when there is nowhere else to go, and longer for a
 * call that has been moved before. */
static Millis silence_allowed_ms(const Endpoint *endpoint)
{
    const TideClient *client = endpoint->client;
    unsigned doublings = 3;

    for (size_t i = 0; i < client->endpoint_count; i++) {
        const Endpoint *other = &client->endpoints[i];

        if (other != endpoint && other->is_connected && !identity_is_foreign(other)) {
            doublings = 0;
        }
    }
    LIST_EACH (node, &endpoint->calls) {
        doublings = max_u64(doublings, CONTAINER_OF(node, Call, in_queue)->attempts - 1);
    }
    return (Millis)SILENCE_MS << min_u64(doublings, 3);
}

static bool only_watches(const Endpoint *endpoint)
{
    LIST_EACH (node, &endpoint->calls) {
        if (CONTAINER_OF(node, Call, in_queue)->operation.patience != PATIENCE_WATCH) {
            return false;
        }
    }
    return !list_is_empty(&endpoint->calls);
}

static bool needs_probe(const Endpoint *endpoint, Millis now_ms)
{
    Millis quiet_ms = time_until_ms(now_ms, endpoint->quiet_since_ms);
    Millis status_age_ms = time_until_ms(now_ms, endpoint->probed_at_ms);

    if (endpoint->owes && quiet_ms >= (only_watches(endpoint) ? PROBE_SLOW_MS : PROBE_MS)) {
        return true;
    }
    return endpoint->shunned ? status_age_ms >= PROBE_MS
                             : endpoint->used && status_age_ms >= PROBE_SLOW_MS;
}

/* A probe waits behind a large request. While the node keeps taking that in, it is alive. */
static bool is_taking_backlog(Endpoint *endpoint)
{
    if (endpoint->link == NULL || link_backlog(endpoint->link) < GATHER_BYTES_MAX) {
        return false;
    }
    uint64_t before = endpoint->sent_bytes;

    endpoint->sent_bytes = link_sent_bytes(endpoint->link);
    return endpoint->sent_bytes != before;
}

void endpoint_tick(Endpoint *endpoint, Millis now_ms)
{
    if (is_taking_backlog(endpoint) || endpoint->heard) {
        endpoint->heard = false;
        endpoint->quiet_since_ms = now_ms;
    }
    if (endpoint->link == NULL) {
        if (now_ms >= endpoint->dial_at_ms) {
            dial(endpoint, now_ms);
        } else {
            client_remind_keeper(endpoint->client, endpoint->dial_at_ms);
        }
    } else if (endpoint->probing) {
        Millis since_ms = max_u64(endpoint->probed_at_ms, endpoint->quiet_since_ms);
        Millis allowed_ms = endpoint->is_connected ? silence_allowed_ms(endpoint)
                                                   : step_allowed_ms(endpoint->client);

        if (endpoint->is_open && now_ms >= since_ms + allowed_ms) {
            endpoint_drop(endpoint, "no answer");
        }
    } else if (!endpoint->dropped && needs_probe(endpoint, now_ms)) {
        probe(endpoint, now_ms);
    }
}

static TideStatus add_endpoint(TideClient *client, Bytes address)
{
    Buffer url = {0};

    if (client->endpoint_count == ENDPOINTS_MAX) {
        return REFUSE(TIDE_BAD_REQUEST, "there are over %d endpoints; list fewer", ENDPOINTS_MAX);
    }
    Endpoint *endpoint = &client->endpoints[client->endpoint_count++];
    TideStatus status = credentials_resolve(&client->credentials, address, &url);

    endpoint->client = client;
    endpoint->url = (char *)url.data;
    list_init(&endpoint->calls);
    return status;
}

TideStatus endpoints_parse(TideClient *client, const char *list)
{
    static const char separators[] = ", \t\r\n";
    size_t most = 1;

    for (const char *rest = list; (rest = strpbrk(rest, separators)) != NULL; rest++) {
        most++;
    }
    client->endpoints = memory_zeroed(min_u64(most, ENDPOINTS_MAX), sizeof *client->endpoints);
    for (list += strspn(list, separators); *list != '\0'; list += strspn(list, separators)) {
        size_t size = strcspn(list, separators);

        TIDE_TRY(add_endpoint(client, bytes_of(list, size)));
        list += size;
    }
    if (client->endpoint_count == 0) {
        return REFUSE(TIDE_BAD_REQUEST, "the list of endpoints is empty; give HOST:PORT,HOST:PORT");
    }
    return TIDE_OK;
}
