#include "node/listeners/http/client.h"

#include "node/runtime/base/log.h"
#include "node/runtime/base/workers.h"
#include "replication/net/address.h"
#include "wal/base/memory.h"

#include <poll.h>
#include <pthread.h>

#define ROOM_BYTES (64 * KIB)
#define QUICK_CONVERSION_BYTES (32 * KIB)
/* A client that came past the connection limit is kept for so long, to be told why. */
#define TURNED_AWAY_SECONDS 5U
/* Some clients close their sending half after the request, and still want a prompt reply. */
#define SWEEPS_BEFORE_ABANDONING 2

struct HttpClients {
    Dispatcher *dispatcher;
    Workers *aside;
    Https *https;
    void (*wake)(void *owner);
    void *owner;
    atomic_size_t unread_bytes;
    atomic_bool stopping;

    /* The listener's thread's. */
    List open;
    size_t turned_away;
    LogLimit complaints;

    pthread_mutex_t lock; /* guards `to_resume`, and each client's `done` and `suspended` */
    List to_resume;
};

struct HttpClient {
    HttpClients *clients;
    AddressText name;
    atomic_size_t unread_bytes;
    atomic_bool dropped;

    /* The listener's thread's. */
    List membership;
    struct MHD_Connection *http;
    int socket;
    Connection *connection; /* NULL if it is turned away */
    Error *refusal;         /* the reason then */
    HttpsSession *session;  /* NULL without TLS */
    bool identified;        /* its certificate, if any, has been checked */
    unsigned hung_up_sweeps;
    bool abandoned;

    /* These belong to whoever does the work, until it is `done`. */
    Buffer reply;
    List aside_turn;
    void (*aside_run)(void *context); /* NULL unless that is what it waits for */
    void *aside_context;

    List resume_turn;
    bool done;
    bool suspended;
};

static void count_unread(HttpClient *client, size_t bytes)
{
    client->clients->unread_bytes += bytes - atomic_exchange(&client->unread_bytes, bytes);
}

/* Any thread. */
static void end_wait(HttpClient *client)
{
    HttpClients *clients = client->clients;

    pthread_mutex_lock(&clients->lock);
    bool first = client->suspended && list_is_empty(&clients->to_resume);
    client->done = true;
    if (client->suspended) {
        list_append(&clients->to_resume, &client->resume_turn);
    }
    pthread_mutex_unlock(&clients->lock);
    if (first) {
        clients->wake(clients->owner);
    }
}

static void channel_reply(void *context, uint64_t tag, Bytes reply)
{
    HttpClient *client = context;

    (void)tag;
    buffer_append(&client->reply, reply);
    count_unread(client, reply.size);
    end_wait(client);
}

/* A client's next request is read only after its last response has gone, so there is nothing to
 * flush, pause or resume. */
static void channel_ignore(void *client)
{
    (void)client;
}

static bool channel_has_room(void *client)
{
    return ((HttpClient *)client)->unread_bytes < ROOM_BYTES;
}

static bool channel_is_congested(void *client)
{
    return ((HttpClient *)client)->clients->unread_bytes >= UNREAD_REPLY_BYTES_MAX;
}

static void channel_drop(void *client)
{
    ((HttpClient *)client)->dropped = true;
}

static void channel_release(void *context)
{
    HttpClient *client = context;

    count_unread(client, 0);
    buffer_free(&client->reply);
    free(client->refusal);
    free(client);
}

static const Channel CHANNEL = {
    .reply = channel_reply,
    .flush = channel_ignore,
    .has_room = channel_has_room,
    .is_congested = channel_is_congested,
    .pause = channel_ignore,
    .resume = channel_ignore,
    .drop = channel_drop,
    .release = channel_release,
};

static void run_aside(void *context, List *turn)
{
    HttpClients *clients = context;
    HttpClient *client = CONTAINER_OF(turn, HttpClient, aside_turn);

    if (!clients->stopping) {
        client->aside_run(client->aside_context);
        end_wait(client);
    }
}

HttpClients *http_clients_create(Dispatcher *dispatcher, Https *https, void (*wake)(void *owner),
                                 void *owner)
{
    HttpClients *clients = NEW(HttpClients);

    clients->dispatcher = dispatcher;
    clients->aside = workers_start("http convert", 1, run_aside, clients);
    clients->https = https;
    clients->wake = wake;
    clients->owner = owner;
    list_init(&clients->open);
    pthread_mutex_init(&clients->lock, NULL);
    list_init(&clients->to_resume);
    return clients;
}

void http_clients_destroy(HttpClients *clients)
{
    ASSERT(list_is_empty(&clients->open) && clients->unread_bytes == 0);
    pthread_mutex_destroy(&clients->lock);
    free(clients);
}

static void log_refusal(HttpClient *client, const char *reason)
{
    if (log_is_due(&client->clients->complaints)) {
        log_write(LOG_LEVEL_WARNING, "refused the HTTP client at %s: %s", client->name.text,
                  reason);
    }
}

static void turn_away(HttpClient *client, const Error *error)
{
    HttpClients *clients = client->clients;

    log_refusal(client, error->message);
    client->refusal = NEW(Error);
    *client->refusal = *error;
    MHD_set_connection_option(client->http, MHD_CONNECTION_OPTION_TIMEOUT, TURNED_AWAY_SECONDS);
    if (++clients->turned_away > TURNED_AWAY_MAX) {
        shutdown(client->socket, SHUT_RDWR);
    }
}

static HttpClient *open_client(HttpClients *clients, struct MHD_Connection *http)
{
    const struct sockaddr *remote =
        MHD_get_connection_info(http, MHD_CONNECTION_INFO_CLIENT_ADDRESS)->client_addr;
    HttpClient *client = NEW(HttpClient);
    Error error;

    client->clients = clients;
    client->http = http;
    client->socket = MHD_get_connection_info(http, MHD_CONNECTION_INFO_CONNECTION_FD)->connect_fd;
    client->name = address_text((const SocketAddress *)remote);
    client->session = clients->https != NULL ? https_session_open(clients->https, http) : NULL;
    list_init(&client->resume_turn);
    list_append(&clients->open, &client->membership);
    if (connection_open(clients->dispatcher, &CHANNEL, client, client->name.text,
                        &client->connection, &error) != STATUS_OK) {
        turn_away(client, &error);
    }
    return client;
}

static void close_client(HttpClient *client)
{
    ASSERT(!client->suspended);
    list_remove(&client->membership);
    if (client->session != NULL) {
        https_session_close(client->session);
    }
    if (client->connection != NULL) {
        connection_close(client->connection);
    } else {
        client->clients->turned_away--;
        channel_release(client);
    }
}

void http_clients_note_connection(void *clients, struct MHD_Connection *http, void **client,
                                  enum MHD_ConnectionNotificationCode code)
{
    if (code == MHD_CONNECTION_NOTIFY_STARTED) {
        *client = open_client(clients, http);
    } else if (*client != NULL) {
        close_client(*client);
        *client = NULL;
    }
}

/* Under the lock, unless the client is `done`. */
static void resume(HttpClient *client)
{
    list_remove(&client->resume_turn);
    client->suspended = false;
    MHD_resume_connection(client->http);
}

static void abandon(HttpClient *client)
{
    pthread_mutex_lock(&client->clients->lock);
    client->abandoned = !client->done;
    resume(client);
    pthread_mutex_unlock(&client->clients->lock);
}

void http_clients_deliver(HttpClients *clients)
{
    List due;

    list_init(&due);
    pthread_mutex_lock(&clients->lock);
    list_take_all(&due, &clients->to_resume);
    pthread_mutex_unlock(&clients->lock);
    LIST_EACH (node, &due) {
        resume(CONTAINER_OF(node, HttpClient, resume_turn));
    }
}

/* The library does not watch a suspended connection. Nor does it see a close that arrives together
 * with half a request, until some further event makes it read again: a shutdown is one. */
static void notice_hang_up(HttpClient *client)
{
    struct pollfd watched = {client->socket, POLLRDHUP};

    if (poll(&watched, 1, 0) <= 0) {
        return;
    }
    if (!client->suspended) {
        shutdown(client->socket, SHUT_RD);
    } else if (client->aside_run == NULL && ++client->hung_up_sweeps >= SWEEPS_BEFORE_ABANDONING) {
        abandon(client);
    }
}

void http_clients_sweep(HttpClients *clients)
{
    LIST_EACH (node, &clients->open) {
        HttpClient *client = CONTAINER_OF(node, HttpClient, membership);

        if (atomic_exchange(&client->dropped, false)) {
            if (log_is_due(&clients->complaints)) {
                log_write(LOG_LEVEL_WARNING,
                          "dropped the HTTP client at %s, which does not read its replies",
                          client->name.text);
            }
            shutdown(client->socket, SHUT_RDWR);
        }
        notice_hang_up(client);
    }
}

void http_clients_stop(HttpClients *clients)
{
    clients->stopping = true;
    workers_stop(clients->aside);
    LIST_EACH (node, &clients->open) {
        HttpClient *client = CONTAINER_OF(node, HttpClient, membership);

        if (client->suspended) {
            abandon(client);
        }
    }
}

HttpClient *http_client_of(struct MHD_Connection *http)
{
    return MHD_get_connection_info(http, MHD_CONNECTION_INFO_SOCKET_CONTEXT)->socket_context;
}

Status http_client_admit(HttpClient *client, Error *error)
{
    TlsName name;

    if (client->refusal != NULL) {
        *error = *client->refusal;
        return STATUS_OVERLOADED;
    }
    if (client->session == NULL || client->identified) {
        return STATUS_OK;
    }
    const char *refusal = https_session_check_client(client->session, &name);
    if (refusal != NULL) {
        log_refusal(client, refusal);
        return FAIL(error, STATUS_UNAUTHORIZED, "%s", refusal);
    }
    connection_identify(client->connection, name.text);
    client->identified = true;
    return STATUS_OK;
}

Status http_client_authenticate(HttpClient *client, Bytes map, Error *error)
{
    return connection_authenticate(client->connection, map, error);
}

const char *http_client_cluster(const HttpClient *client)
{
    return connection_cluster(client->connection);
}

void http_client_ask(HttpClient *client, Bytes request)
{
    connection_serve(client->connection, 0, request);
    connection_end_run(client->connection);
}

void http_client_probe(HttpClient *client, Bytes request)
{
    connection_serve_trusted(client->connection, 0, request);
    connection_end_run(client->connection);
}

void http_client_convert(HttpClient *client, size_t bytes, void (*run)(void *context),
                         void *context)
{
    if (bytes <= QUICK_CONVERSION_BYTES) {
        run(context);
        end_wait(client);
    } else if (!client->clients->stopping) {
        client->aside_run = run;
        client->aside_context = context;
        workers_add(client->clients->aside, &client->aside_turn);
    }
}

Wait http_client_wait(HttpClient *client)
{
    HttpClients *clients = client->clients;
    Wait wait = WAIT_ABANDONED;

    pthread_mutex_lock(&clients->lock);
    if (client->done && !client->abandoned) {
        wait = WAIT_OVER;
        client->done = false;
        client->aside_run = NULL;
    } else if (!client->abandoned && !clients->stopping) {
        wait = WAIT_SUSPENDED;
        client->suspended = true;
    }
    pthread_mutex_unlock(&clients->lock);
    if (wait == WAIT_SUSPENDED) {
        MHD_suspend_connection(client->http);
    }
    return wait;
}

Buffer http_client_take_reply(HttpClient *client)
{
    Buffer reply = client->reply;

    client->reply = (Buffer){0};
    return reply;
}

void http_client_note_unread(HttpClient *client, size_t bytes)
{
    count_unread(client, bytes);
    if (bytes == 0 && client->connection != NULL) {
        connection_drained(client->connection);
    }
}
