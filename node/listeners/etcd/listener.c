/* The socket, and each connection from its accept to its close. */
#include "node/listeners/etcd/listener.h"

#include "node/listeners/etcd/methods/table.h"
#include "node/listeners/etcd/transport/conversation.h"
#include "node/runtime/base/log.h"
#include "replication/net/acceptor.h"
#include "wal/base/memory.h"

#include <stdio.h>
#include <time.h>

#define HANDSHAKE_TIMEOUT_MS 10000
/* How long a stop waits for clients to take the replies that are ready. */
#define LINGER_SECONDS 1

typedef struct EtcdListener {
    const char *address;
    Acceptor *acceptor;
    StreamOptions options;
    Shared shared;
    Budget exchanges;
    bool on_loopback;
    bool started;
    atomic_bool stopping;
    atomic_uint turned_away;
    LogLimit complaints;

    pthread_mutex_t lock; /* guards `accepted`; taken before a stream's */
    pthread_cond_t emptied;
    List accepted;
} EtcdListener;

typedef struct Accepted {
    List membership;
    EtcdListener *listener;
    Conversation conversation;
    AddressText address;
    Refusal *refusal; /* NULL unless it is turned away */
} Accepted;

static void on_readable(void *owner)
{
    Accepted *accepted = owner;

    conversation_take_turn(&accepted->conversation, accepted->listener->stopping);
}

static void on_drained(void *owner)
{
    Client *client = ((Accepted *)owner)->conversation.remote.client;

    if (client != NULL) {
        client_drained(client);
    }
}

static void on_closed(void *owner, const char *reason)
{
    Accepted *accepted = owner;
    EtcdListener *listener = accepted->listener;
    const Remote *remote = &accepted->conversation.remote;

    log_write(LOG_LEVEL_DEBUG, "the etcd client's connection from %s has closed: %s",
              remote->address, reason);
    conversation_close(&accepted->conversation);
    if (remote->client != NULL) {
        client_close(remote->client);
    } else {
        stream_release(remote->stream);
        listener->turned_away--;
    }
    pthread_mutex_lock(&listener->lock);
    list_remove(&accepted->membership);
    pthread_cond_signal(&listener->emptied);
    pthread_mutex_unlock(&listener->lock);
    free(accepted->refusal);
    free(accepted);
}

/* False if too many wait to be told already. Its code makes a client try another member. */
static bool turn_away(EtcdListener *listener, Accepted *accepted, const Error *error)
{
    if (log_is_due(&listener->complaints)) {
        log_write(LOG_LEVEL_WARNING, "refused the client at %s: %s", accepted->address.text,
                  error->message);
    }
    if (listener->turned_away >= TURNED_AWAY_MAX) {
        return false;
    }
    Refusal *refusal = NEW(Refusal);

    listener->turned_away++;
    (void)snprintf(refusal->text, sizeof refusal->text, "tidemark: %s", error->message);
    refusal->failure = (Failure){CODE_UNAVAILABLE, refusal->text};
    accepted->refusal = refusal;
    accepted->conversation.remote.refusal = &refusal->failure;
    return true;
}

static void on_accepted(void *context, Socket *socket, const SocketAddress *address)
{
    EtcdListener *listener = context;
    Accepted *accepted = NEW(Accepted);
    Remote *remote = &accepted->conversation.remote;
    bool encrypted = listener->options.tls != NULL;
    Stream *stream = stream_for_socket(socket, encrypted, &listener->options);
    Error error;

    accepted->listener = listener;
    accepted->address = address_text(address);
    *remote = (Remote){.shared = &listener->shared,
                       .exchanges = &listener->exchanges,
                       .stream = stream,
                       .address = accepted->address.text,
                       .encrypted = encrypted,
                       .on_loopback = listener->on_loopback};
    if (client_open(remote->shared, stream, remote->address, &remote->client, &error) !=
            STATUS_OK &&
        !turn_away(listener, accepted, &error)) {
        stream_release(stream);
        free(accepted);
        return;
    }
    pthread_mutex_lock(&listener->lock);
    list_append(&listener->accepted, &accepted->membership);
    pthread_mutex_unlock(&listener->lock);
    stream_start(stream, accepted);
}

static Status bind_address(const char *address, Acceptor **acceptor, Error *error)
{
    char text[2 * URL_BYTES_MAX];
    Url url;

    (void)snprintf(text, sizeof text, "tcp://%s", address);
    TRY(url_parse(text, &url, error));
    (void)snprintf(text, sizeof text, "%s for etcd's API", address);
    return acceptor_open(&KERNEL_TRANSPORT, &url, text, acceptor, error);
}

static Status open_listener(const Configuration *configuration, const Credentials *credentials,
                            Network *network, void **opened, Error *error)
{
    static const StreamEvents events = {on_readable, on_drained, on_closed};
    const char *address = configuration->replica.etcd_address;
    Acceptor *acceptor;

    if (address[0] == '\0') {
        return STATUS_OK;
    }
    TRY(bind_address(address, &acceptor, error));
    EtcdListener *listener = NEW(EtcdListener);

    listener->address = address;
    listener->acceptor = acceptor;
    listener->on_loopback = acceptor_is_on_loopback(acceptor);
    listener->exchanges.bytes_max = EXCHANGES_BYTES_MAX;
    listener->options = (StreamOptions){.events = &events,
                                        .network = network,
                                        .deadlines.handshake_ms = HANDSHAKE_TIMEOUT_MS,
                                        .room_bytes = CLIENT_ROOM_BYTES,
                                        .budget = &listener->shared.replies,
                                        .tls = credentials->client_listener,
                                        .protocols = CONVERSATION_PROTOCOLS};
    shared_init(&listener->shared, configuration);
    pthread_mutex_init(&listener->lock, NULL);
    pthread_cond_init(&listener->emptied, NULL);
    list_init(&listener->accepted);
    *opened = listener;
    return STATUS_OK;
}

static void start_listener(void *context, Dispatcher *dispatcher)
{
    EtcdListener *listener = context;

    listener->shared.dispatcher = dispatcher;
    listener->shared.service = dispatcher_service(dispatcher);
    listener->started = true;
    methods_start(&listener->shared);
    acceptor_start(listener->acceptor, listener->options.network->handshakes, on_accepted,
                   listener);
    log_write(LOG_LEVEL_INFO, "listening for etcd's clients on %s%s", listener->address,
              listener->options.tls != NULL ? ", with TLS" : "");
}

static Stream *stream_at(const List *node)
{
    return CONTAINER_OF(node, Accepted, membership)->conversation.remote.stream;
}

/* Each connection closes by itself once its last replies have left. */
static void close_connections(EtcdListener *listener)
{
    struct timespec deadline;

    clock_gettime(CLOCK_MONOTONIC, &deadline);
    deadline.tv_sec += LINGER_SECONDS;
    listener->stopping = true;
    pthread_mutex_lock(&listener->lock);
    LIST_EACH (node, &listener->accepted) {
        stream_wake(stream_at(node));
    }
    for (int late = 0; !list_is_empty(&listener->accepted) && late == 0;) {
        late =
            pthread_cond_clockwait(&listener->emptied, &listener->lock, CLOCK_MONOTONIC, &deadline);
    }
    LIST_EACH (node, &listener->accepted) {
        stream_close(stream_at(node), NODE_IS_STOPPING);
    }
    while (!list_is_empty(&listener->accepted)) {
        pthread_cond_wait(&listener->emptied, &listener->lock);
    }
    pthread_mutex_unlock(&listener->lock);
}

static void stop_listener(void *context)
{
    EtcdListener *listener = context;

    acceptor_close(listener->acceptor);
    close_connections(listener);
    if (listener->started) {
        methods_stop(&listener->shared);
    }
}

static void destroy_listener(void *context)
{
    EtcdListener *listener = context;

    if (listener->started) {
        methods_destroy(&listener->shared);
    }
    shared_free(&listener->shared);
    pthread_cond_destroy(&listener->emptied);
    pthread_mutex_destroy(&listener->lock);
    free(listener);
}

const ListenerKind ETCD_LISTENER = {
    .open = open_listener,
    .start = start_listener,
    .stop = stop_listener,
    .destroy = destroy_listener,
};
