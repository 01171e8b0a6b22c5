#include "node/listeners/native/listener.h"

#include "node/runtime/base/log.h"
#include "replication/link/listener.h"
#include "wal/base/bounds.h"
#include "wal/base/memory.h"
#include "wal/base/pack.h"

#include <inttypes.h>

#define HANDSHAKE_TIMEOUT_MS 10000
#define ROOM_BYTES (1 * MIB)
#define PARTIAL_REQUEST_BYTES_MAX (256 * MIB)

typedef struct NativeListener {
    const char *url;
    LinkListener *socket;
    LinkBudget budget;
    Dispatcher *dispatcher;
    atomic_uint turned_away;
    LogLimit complaints;
} NativeListener;

typedef struct Client {
    NativeListener *listener;
    Link *link;
    Connection *connection; /* NULL if it is turned away */
    Buffer refusal;         /* the reply then */
} Client;

static Link *link_of(void *client)
{
    return ((Client *)client)->link;
}

static void channel_reply(void *client, uint64_t tag, Bytes reply)
{
    link_queue(link_of(client), (uint32_t)tag, reply);
}

static void channel_flush(void *client)
{
    link_flush(link_of(client));
}

static bool channel_has_room(void *client)
{
    return link_has_room(link_of(client));
}

static bool channel_is_congested(void *client)
{
    return budget_is_spent(&((Client *)client)->listener->budget.output);
}

static size_t channel_partial_bytes(void *client)
{
    return link_partial_bytes(link_of(client));
}

static void channel_pause(void *client)
{
    link_pause(link_of(client));
}

static void channel_resume(void *client)
{
    link_resume(link_of(client));
}

static void channel_drop(void *context)
{
    Client *client = context;

    if (log_is_due(&client->listener->complaints)) {
        log_write(LOG_LEVEL_WARNING, "dropped the client at %s, which %s",
                  link_address(client->link),
                  link_partial_bytes(client->link) > 0 ? "stopped within a large request"
                                                       : "does not read its replies");
    }
    link_close(client->link);
}

static void channel_release(void *context)
{
    Client *client = context;

    link_release(client->link);
    buffer_free(&client->refusal);
    free(client);
}

static const Channel CHANNEL = {
    .reply = channel_reply,
    .flush = channel_flush,
    .has_room = channel_has_room,
    .is_congested = channel_is_congested,
    .partial_bytes = channel_partial_bytes,
    .pause = channel_pause,
    .resume = channel_resume,
    .drop = channel_drop,
    .release = channel_release,
};

static void on_opened(void *owner)
{
    Client *client = owner;

    if (client->connection != NULL) {
        connection_identify(client->connection, link_client_name(client->link));
    }
}

static void on_frame(void *owner, uint32_t id, Bytes body)
{
    Client *client = owner;

    if (client->connection != NULL) {
        connection_serve(client->connection, id, body);
    } else {
        link_queue(client->link, id, buffer_bytes(&client->refusal));
    }
}

static void on_skipped(void *owner, uint32_t id, uint64_t body_bytes)
{
    Client *client = owner;
    Error error;

    if (client->connection == NULL) {
        on_frame(client, id, (Bytes){0});
        return;
    }
    if (body_bytes > REQUEST_BYTES_MAX) {
        error_format(&error, STATUS_TOO_LARGE,
                     "the request is %" PRIu64 " bytes and the limit is %zu MiB; split it",
                     body_bytes, REQUEST_BYTES_MAX / MIB);
    } else {
        error_format(&error, STATUS_OVERLOADED,
                     "the node is receiving its limit of %zu MiB of large requests; "
                     "try again later",
                     PARTIAL_REQUEST_BYTES_MAX / MIB);
    }
    connection_refuse(client->connection, id, &error);
}

static void on_run_ended(void *owner)
{
    Client *client = owner;

    if (client->connection != NULL) {
        connection_end_run(client->connection);
    } else {
        link_flush(client->link);
        link_close(client->link);
    }
}

static void on_drained(void *owner)
{
    connection_drained(((Client *)owner)->connection);
}

static void on_closed(void *owner, const char *reason)
{
    Client *client = owner;

    log_write(LOG_LEVEL_DEBUG, "the client connection from %s has closed: %s",
              link_address(client->link), reason);
    if (client->connection != NULL) {
        connection_close(client->connection);
    } else {
        client->listener->turned_away--;
        channel_release(client);
    }
}

static void *on_accepted(void *context, Link *link)
{
    NativeListener *listener = context;
    Client *client = NEW(Client);
    Error error;

    *client = (Client){.listener = listener, .link = link};
    link_retain(link);
    if (connection_open(listener->dispatcher, &CHANNEL, client, link_address(link),
                        &client->connection, &error) == STATUS_OK) {
        return client;
    }
    if (log_is_due(&listener->complaints)) {
        log_write(LOG_LEVEL_WARNING, "refused the client at %s: %s", link_address(link),
                  error.message);
    }
    if (listener->turned_away >= TURNED_AWAY_MAX) {
        channel_release(client);
        return NULL;
    }
    listener->turned_away++;
    pack_error(&client->refusal, &error, 0);
    return client;
}

static Status open_listener(const Configuration *configuration, const Credentials *credentials,
                            Network *network, void **opened, Error *error)
{
    static const LinkEvents events = {.opened = on_opened,
                                      .frame = on_frame,
                                      .skipped = on_skipped,
                                      .run_ended = on_run_ended,
                                      .drained = on_drained,
                                      .closed = on_closed};
    NativeListener *listener = NEW(NativeListener);
    LinkOptions options = {.events = &events,
                           .body_bytes_max = REQUEST_BYTES_MAX,
                           .room_bytes = ROOM_BYTES,
                           .network = network,
                           .deadlines.handshake_ms = HANDSHAKE_TIMEOUT_MS,
                           .budget = &listener->budget,
                           .tls = credentials->client_listener};

    listener->url = configuration->replica.client_address;
    listener->budget.input.bytes_max = PARTIAL_REQUEST_BYTES_MAX;
    listener->budget.output.bytes_max = UNREAD_REPLY_BYTES_MAX;
    if (link_listen(listener->url, &options, &listener->socket, error) != STATUS_OK) {
        free(listener);
        return error->status;
    }
    *opened = listener;
    return STATUS_OK;
}

static void start_listener(void *context, Dispatcher *dispatcher)
{
    NativeListener *listener = context;

    listener->dispatcher = dispatcher;
    link_listener_start(listener->socket, on_accepted, listener);
    log_write(LOG_LEVEL_INFO, "listening for clients on %s", listener->url);
}

static void stop_listener(void *listener)
{
    link_listener_close(((NativeListener *)listener)->socket);
}

const ListenerKind NATIVE_LISTENER = {
    .open = open_listener,
    .start = start_listener,
    .stop = stop_listener,
    .destroy = free,
};
