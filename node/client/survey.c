/* What each endpoint says of itself. */
#include "node/client/client.h"
#include "node/client/failure.h"
#include "wal/base/pack.h"

static bool has_heard_all(const TideClient *client, Millis now_ms)
{
    for (size_t i = 0; i < client->endpoint_count; i++) {
        if (endpoint_is_silent(&client->endpoints[i], now_ms)) {
            return false;
        }
    }
    return true;
}

static void pack_cluster(Buffer *out, const Buffer *cluster, bool is_known)
{
    pack_string(out, "cluster");
    if (is_known && cluster->size > 0) {
        buffer_append(out, buffer_bytes(cluster));
    } else {
        pack_nil(out);
    }
}

static void pack_survey(const TideClient *client, Buffer *out)
{
    pack_map(out, 2);
    pack_cluster(out, &client->cluster, true);
    pack_string(out, "endpoints");
    pack_array(out, client->endpoint_count);
    for (size_t i = 0; i < client->endpoint_count; i++) {
        const Endpoint *endpoint = &client->endpoints[i];

        pack_map(out, 3);
        pack_key_field(out, "endpoint", bytes_of_string(endpoint->url));
        pack_bool_field(out, "reachable", endpoint->is_connected);
        pack_cluster(out, &endpoint->cluster, endpoint->is_connected);
    }
}

TideStatus tide_endpoint_list(TideClient *client, uint64_t wait_ms, TideValue *reply)
{
    Millis until_ms = time_after_ms(clock_now_ms(), wait_ms);
    Buffer out = {0};

    TIDE_REQUIRE(reply);
    *reply = (TideValue){0};
    TIDE_TRY(client_check(client));
    TIDE_TRY(client_may_block());
    pthread_mutex_lock(&client->mutex);
    for (Millis now_ms = clock_now_ms(); now_ms < until_ms && !has_heard_all(client, now_ms);
         now_ms = clock_now_ms()) {
        client_stay_awake(client, now_ms);
        condition_wait_until(&client->endpoint_heard, &client->mutex, until_ms);
    }
    identity_vote(client, clock_now_ms());
    pack_survey(client, &out);
    pthread_mutex_unlock(&client->mutex);
    *reply = value_of(buffer_bytes(&out));
    return TIDE_OK;
}
