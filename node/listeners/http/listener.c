/* The sockets, and the loop whose thread makes every call to libmicrohttpd. */
#include "node/listeners/http/listener.h"

#include "node/listeners/http/exchange.h"
#include "node/runtime/base/log.h"
#include "replication/net/acceptor.h"
#include "wal/base/memory.h"

#include <limits.h>
#include <stdio.h>

#define SWEEP_MS 1000
#define IDLE_SECONDS_MAX 60U
/* Holds a request's line and headers. The longest key takes 12 KiB when it is escaped. */
#define CONNECTION_MEMORY_BYTES (32 * KIB)
#define STOP_TURNS_MAX 100

typedef struct HttpListener {
    const char *address;
    Acceptor *acceptor;
    Loop *loop;
    Https *https; /* NULL without a certificate */
    Site site;
    HttpClients *clients;
    struct MHD_Daemon *daemon; /* NULL unless it is serving */

    /* Each of these leads to a turn. */
    LoopWatch news; /* of the library's sockets */
    LoopTimer sweep;
    LoopTask wake;
    atomic_bool woken;
} HttpListener;

static bool has_work(HttpListener *listener)
{
    MHD_UNSIGNED_LONG_LONG due_ms;

    return MHD_get_timeout(listener->daemon, &due_ms) == MHD_YES && due_ms == 0;
}

/* Any thread. */
static void wake(void *context)
{
    HttpListener *listener = context;

    if (!atomic_exchange(&listener->woken, true)) {
        loop_post(listener->loop, &listener->wake);
    }
}

static void take_turn(HttpListener *listener)
{
    http_clients_deliver(listener->clients);
    if (listener->https != NULL) {
        https_begin_turn(listener->https);
    }
    MHD_run(listener->daemon);
    if (listener->https != NULL) {
        https_end_turn(listener->https);
    }
    /* The sweep brings a turn each second, which is soon enough for the library's timeouts. */
    if (has_work(listener)) {
        wake(listener);
    }
}

static void on_wake(LoopTask *task)
{
    HttpListener *listener = CONTAINER_OF(task, HttpListener, wake);

    listener->woken = false;
    if (listener->daemon != NULL) {
        take_turn(listener);
    }
}

static void on_news(LoopWatch *news, uint32_t events)
{
    (void)events;
    wake(CONTAINER_OF(news, HttpListener, news));
}

static void on_sweep(LoopTimer *sweep)
{
    HttpListener *listener = CONTAINER_OF(sweep, HttpListener, sweep);

    http_clients_sweep(listener->clients);
    loop_arm(listener->loop, sweep, SWEEP_MS);
    wake(listener);
}

static void on_accepted(void *context, Socket *socket, const SocketAddress *remote)
{
    HttpListener *listener = context;

    /* If this fails, it has closed the descriptor. */
    MHD_add_connection(listener->daemon, kernel_socket_detach(socket), &remote->any,
                       address_size(remote));
    if (listener->https != NULL) {
        https_end_turn(listener->https);
    }
    wake(listener);
}

static Status bind_address(const char *address, Acceptor **acceptor, Error *error)
{
    char text[2 * URL_BYTES_MAX];
    Url url;

    (void)snprintf(text, sizeof text, "tcp://%s", address);
    TRY(url_parse(text, &url, error));
    (void)snprintf(text, sizeof text, "%s for HTTP", address);
    return acceptor_open(&KERNEL_TRANSPORT, &url, text, acceptor, error);
}

/* It has a loop of its own, since the library serves all its connections on one thread. */
static Status open_listener(const Configuration *configuration, const Credentials *credentials,
                            Network *network, void **opened, Error *error)
{
    const char *address = configuration->replica.http_address;
    TlsContext *tls = credentials->client_listener;
    Acceptor *acceptor;
    Loop *loop;

    (void)network;
    if (address[0] == '\0') {
        return STATUS_OK;
    }
    if (tls != NULL && MHD_is_feature_supported(MHD_FEATURE_TLS) != MHD_YES) {
        return FAIL(error, STATUS_USAGE, "this libmicrohttpd was built without TLS");
    }
    TRY(bind_address(address, &acceptor, error));
    if (loop_start("http", &loop, error) != STATUS_OK) {
        acceptor_close(acceptor);
        return error->status;
    }
    HttpListener *listener = NEW(HttpListener);

    *listener =
        (HttpListener){.address = address,
                       .acceptor = acceptor,
                       .loop = loop,
                       .https = tls != NULL ? https_create(tls, loop, wake, listener) : NULL,
                       .site.on_loopback = acceptor_is_on_loopback(acceptor),
                       .news.ready = on_news,
                       .sweep.expired = on_sweep,
                       .wake.run = on_wake};
    *opened = listener;
    return STATUS_OK;
}

/* The library's own decoding would end a key at %00. */
static size_t leave_escaped(void *unused, struct MHD_Connection *http, char *text)
{
    (void)unused;
    (void)http;
    return strlen(text);
}

/* The library does not start without a source of certificates, but each session gets the node's. */
static int find_no_certificate(void)
{
    return -1;
}

static void start_library(void *context)
{
    HttpListener *listener = context;
    bool encrypts = listener->https != NULL;

    /* clang-format off */
    listener->daemon = MHD_start_daemon(
        MHD_USE_EPOLL | MHD_USE_NO_LISTEN_SOCKET | MHD_ALLOW_SUSPEND_RESUME |
            (encrypts ? MHD_USE_TLS : 0),
        0, NULL, NULL, exchange_advance, &listener->site,
        MHD_OPTION_NOTIFY_CONNECTION, http_clients_note_connection, listener->clients,
        MHD_OPTION_URI_LOG_CALLBACK, exchange_begin, &listener->site,
        MHD_OPTION_NOTIFY_COMPLETED, exchange_end, &listener->site,
        MHD_OPTION_UNESCAPE_CALLBACK, leave_escaped, NULL,
        MHD_OPTION_CONNECTION_LIMIT, (unsigned)INT_MAX, /* the dispatcher has the limit */
        MHD_OPTION_CONNECTION_TIMEOUT, IDLE_SECONDS_MAX,
        MHD_OPTION_CONNECTION_MEMORY_LIMIT, CONNECTION_MEMORY_BYTES,
        encrypts ? MHD_OPTION_HTTPS_CERT_CALLBACK : MHD_OPTION_END, find_no_certificate,
        MHD_OPTION_END);
    /* clang-format on */
    ASSERT(listener->daemon != NULL);
    listener->news.descriptor =
        MHD_get_daemon_info(listener->daemon, MHD_DAEMON_INFO_EPOLL_FD)->epoll_fd;
    int failure = loop_watch(listener->loop, &listener->news, EPOLLIN);
    ASSERT(failure == 0);
    loop_arm(listener->loop, &listener->sweep, SWEEP_MS);
}

static void start_listener(void *context, Dispatcher *dispatcher)
{
    HttpListener *listener = context;

    listener->clients = http_clients_create(dispatcher, listener->https, wake, listener);
    loop_call(listener->loop, start_library, listener);
    acceptor_start(listener->acceptor, listener->loop, on_accepted, listener);
    log_write(LOG_LEVEL_INFO, "listening for HTTP%s on %s", listener->https != NULL ? "S" : "",
              listener->address);
}

static void stop_library(void *context)
{
    HttpListener *listener = context;
    size_t turns = 0;

    loop_unwatch(listener->loop, &listener->news);
    loop_disarm(&listener->sweep);
    if (listener->https != NULL) {
        https_stop(listener->https);
    }
    http_clients_stop(listener->clients);
    do {
        MHD_run(listener->daemon);
    } while (has_work(listener) && ++turns < STOP_TURNS_MAX);
    MHD_stop_daemon(listener->daemon);
    listener->daemon = NULL;
}

static void stop_listener(void *context)
{
    HttpListener *listener = context;

    acceptor_close(listener->acceptor);
    if (listener->clients != NULL) {
        loop_call(listener->loop, stop_library, listener);
    }
}

/* The loop lasts until now, as a reply that was on its way may still wake it. */
static void destroy_listener(void *context)
{
    HttpListener *listener = context;

    loop_stop(listener->loop);
    if (listener->clients != NULL) {
        http_clients_destroy(listener->clients);
    }
    https_destroy(listener->https);
    free(listener);
}

const ListenerKind HTTP_LISTENER = {
    .open = open_listener,
    .start = start_listener,
    .stop = stop_listener,
    .destroy = destroy_listener,
};
