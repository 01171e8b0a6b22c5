/* The bytes that a client holds, and the bounds on them. */
#include "node/listeners/etcd/rpc/client_state.h"

#define RESERVED_BYTES_MAX (64 * MIB)
#define CHARGED_BYTES_MAX (16 * MIB)
/* One that takes this much in each ten seconds is not stuck, however large its response. */
#define PROGRESS_BYTES (16 * MIB)
#define CLIENT_KEPT_BYTES_MAX (32 * MIB)
/* What a client may hold of a budget that is spent, so that a few cannot shut out the rest. */
#define ASSURED_BYTES (16 * KIB)

static bool take(Budget *budget, atomic_size_t *share, size_t share_max, size_t bytes)
{
    size_t wanted = *share + bytes;

    if (wanted > share_max ||
        (wanted > ASSURED_BYTES && budget->bytes + bytes > budget->bytes_max)) {
        return false;
    }
    *share += bytes;
    budget->bytes += bytes;
    return true;
}

bool client_reserve(Client *client, size_t bytes)
{
    return take(&client->shared->requests, &client->reserved_bytes, RESERVED_BYTES_MAX, bytes);
}

void client_unreserve(Client *client, size_t bytes)
{
    client->reserved_bytes -= bytes;
    client->shared->requests.bytes -= bytes;
}

bool client_keep(Client *client, size_t bytes)
{
    return take(&client->shared->kept, &client->kept_bytes, CLIENT_KEPT_BYTES_MAX, bytes);
}

void client_unkeep(Client *client, size_t bytes)
{
    client->kept_bytes -= bytes;
    client->shared->kept.bytes -= bytes;
}

static bool holds_little(const Client *client)
{
    return client->charged_bytes <
           (budget_is_spent(&client->shared->replies) ? ASSURED_BYTES : CHARGED_BYTES_MAX);
}

void client_charge(Client *client, size_t bytes)
{
    client->charged_bytes += bytes;
    client->shared->replies.bytes += bytes;
}

void client_discharge(Client *client, size_t bytes)
{
    client->charged_bytes -= bytes;
    client->shared->replies.bytes -= bytes;
    if (client->wants_room) {
        client->progress_bytes += bytes;
        if (holds_little(client)) {
            stream_wake(client->stream);
        }
    }
}

bool client_has_room(Client *client)
{
    if (holds_little(client) && stream_has_room(client->stream)) {
        return true;
    }
    /* The room may have come just now, so the stream looks again in any case. */
    if (!atomic_exchange(&client->wants_room, true)) {
        stream_wake(client->stream);
    }
    return false;
}

bool client_regains_room(Client *client)
{
    return holds_little(client) && stream_has_room(client->stream) &&
           atomic_exchange(&client->wants_room, false);
}

bool client_gets_on(Client *client)
{
    if (client->progress_bytes < PROGRESS_BYTES) {
        return false;
    }
    client->progress_bytes = 0;
    return true;
}
