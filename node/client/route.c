/* Which node gets a call. */
#include "node/client/client.h"

/* All endpoints are dialled at once. For this long, a later one does not overtake an earlier. */
#define FIRST_DIAL_GRACE_MS 200

static bool is_foreign(const TideClient *client, const Endpoint *endpoint)
{
    return endpoint->is_connected && client->cluster.size > 0 && endpoint->cluster.size > 0 &&
           !bytes_equal(buffer_bytes(&client->cluster), buffer_bytes(&endpoint->cluster));
}

static bool can_take(const TideClient *client, const Endpoint *endpoint, const Call *call)
{
    return endpoint->is_connected && !is_foreign(client, endpoint) &&
           (endpoint->cluster.size > 0 || call->operation.kind == CALL_STATUS);
}

static bool is_worth_waiting_for(const TideClient *client, const Endpoint *endpoint, Millis now_ms)
{
    return !endpoint->is_connected && endpoint->failed_dials == 0 &&
           now_ms < client->opened_at_ms + FIRST_DIAL_GRACE_MS;
}

static Endpoint *find_leader(TideClient *client, const Call *call)
{
    for (size_t i = 0; i < client->endpoint_count; i++) {
        Endpoint *endpoint = &client->endpoints[i];

        if (endpoint->member == client->leader && endpoint != call->endpoint &&
            !endpoint->shunned && can_take(client, endpoint, call)) {
            return endpoint;
        }
    }
    return NULL;
}

/* A first attempt starts from the node that serves reads, and a retry from the one after its last.
 */
static Endpoint *find_next(TideClient *client, const Call *call, Millis now_ms)
{
    bool is_retry = call->endpoint != NULL;
    size_t first = is_retry ? (size_t)(call->endpoint - client->endpoints) + 1 : client->reader;
    Endpoint *fallback = NULL;

    for (size_t i = 0; i < client->endpoint_count; i++) {
        size_t place = (first + i) % client->endpoint_count;
        Endpoint *endpoint = &client->endpoints[place];

        if (!is_retry && is_worth_waiting_for(client, endpoint, now_ms)) {
            return NULL;
        }
        if (!can_take(client, endpoint, call)) {
            continue;
        }
        if (!endpoint->shunned) {
            client->reader = is_retry ? client->reader : place;
            return endpoint;
        }
        fallback = fallback != NULL ? fallback : endpoint;
    }
    return fallback;
}

Endpoint *route_choose(TideClient *client, const Call *call, Millis now_ms)
{
    Endpoint *endpoint = NULL;

    if (call->only != NULL) {
        return can_take(client, call->only, call) ? call->only : NULL;
    }
    /* Until a cluster is adopted, the leader that some node named may be another cluster's. */
    if (call->operation.kind == CALL_WRITE && client->cluster.size > 0) {
        endpoint = find_leader(client, call);
    }
    return endpoint != NULL ? endpoint : find_next(client, call, now_ms);
}

bool route_is_foreign(const TideClient *client)
{
    for (size_t i = 0; i < client->endpoint_count; i++) {
        if (!is_foreign(client, &client->endpoints[i])) {
            return false;
        }
    }
    return true;
}

bool route_is_unauthorized(const TideClient *client, Millis since_ms)
{
    bool refused = false;

    for (size_t i = 0; i < client->endpoint_count; i++) {
        const Endpoint *endpoint = &client->endpoints[i];

        if (endpoint->failed_dials == 0 && endpoint->unauthorized_at_ms == 0) {
            return false;
        }
        refused |= endpoint->unauthorized_at_ms >= since_ms;
    }
    return refused;
}

static const char *obstacle(const TideClient *client, const Endpoint *endpoint)
{
    if (!endpoint->is_connected) {
        return endpoint->trouble[0] != '\0' ? endpoint->trouble : "no answer";
    }
    if (is_foreign(client, endpoint)) {
        return "belongs to another cluster";
    }
    if (endpoint->cluster.size == 0) {
        return "its cluster has not formed";
    }
    return endpoint->shunned ? "cannot reach a leader" : "connected";
}

void route_describe(const TideClient *client, Buffer *text)
{
    for (size_t i = 0; i < client->endpoint_count; i++) {
        const Endpoint *endpoint = &client->endpoints[i];

        buffer_printf(text, "%s%s: %s", i > 0 ? ", " : "", endpoint->url,
                      obstacle(client, endpoint));
    }
}
