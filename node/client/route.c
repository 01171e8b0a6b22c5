/* Which node gets a call. */
#include "node/client/client.h"

/* All endpoints are dialled at once. For this long, a later one does not overtake an earlier. */
#define FIRST_DIAL_GRACE_MS 200

/* A call that has an unconfirmed answer asks each endpoint once for a better one. */
static bool has_asked(const Endpoint *endpoint, const Call *call)
{
    return call->unconfirmed.size > 0 && (call->tried & endpoint_bit(endpoint)) != 0;
}

static bool can_take(const Endpoint *endpoint, const Call *call)
{
    return endpoint->is_connected && !identity_is_foreign(endpoint) && !has_asked(endpoint, call) &&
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
            !endpoint->shunned && can_take(endpoint, call)) {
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
        if (!can_take(endpoint, call)) {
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

/* Detours take turns among the nodes other than the supposed leader. */
static Endpoint *find_detour(TideClient *client, const Call *call)
{
    Endpoint *others[ENDPOINTS_MAX];
    size_t count = 0;

    for (size_t i = 0; i < client->endpoint_count; i++) {
        Endpoint *endpoint = &client->endpoints[i];

        if (endpoint->member != client->leader && can_take(endpoint, call)) {
            others[count++] = endpoint;
        }
    }
    return count > 0 ? others[call->detour % count] : NULL;
}

Endpoint *route_choose(TideClient *client, const Call *call, Millis now_ms)
{
    Endpoint *endpoint = NULL;

    if (call->only != NULL) {
        return can_take(call->only, call) ? call->only : NULL;
    }
    if (call->detour != 0 && call->attempts == 0) {
        endpoint = find_detour(client, call);
    }
    if (endpoint == NULL && call->operation.kind == CALL_WRITE) {
        endpoint = find_leader(client, call);
    }
    return endpoint != NULL ? endpoint : find_next(client, call, now_ms);
}

bool route_has_untried(const TideClient *client, const Call *call, Millis now_ms)
{
    for (size_t i = 0; i < client->endpoint_count; i++) {
        const Endpoint *endpoint = &client->endpoints[i];

        if ((call->tried & endpoint_bit(endpoint)) == 0 &&
            (can_take(endpoint, call) || is_worth_waiting_for(client, endpoint, now_ms))) {
            return true;
        }
    }
    return false;
}

bool route_is_foreign(const TideClient *client)
{
    for (size_t i = 0; i < client->endpoint_count; i++) {
        if (!identity_is_foreign(&client->endpoints[i])) {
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

static const char *obstacle(const Endpoint *endpoint)
{
    if (!endpoint->is_connected) {
        return endpoint->trouble[0] != '\0' ? endpoint->trouble : "no answer";
    }
    if (identity_is_foreign(endpoint)) {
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

        buffer_printf(text, "%s%s: %s", i > 0 ? ", " : "", endpoint->url, obstacle(endpoint));
        if (identity_is_foreign(endpoint)) {
            buffer_printf(text, ", %s", identity_quote(&endpoint->cluster).text);
        }
    }
}
