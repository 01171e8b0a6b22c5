/* The socket, and the thread that makes every call to libmicrohttpd. */
#include "node/listeners/http/listener.h"

#include "node/listeners/http/exchange.h"
#include "node/listeners/http/socket.h"
#include "node/runtime/base/log.h"
#include "node/runtime/base/process.h"
#include "wal/base/memory.h"

#include <limits.h>
#include <poll.h>
#include <unistd.h>

#define SWEEP_MS 1000
#define IDLE_SECONDS_MAX 60U
/* Holds a request's line and headers. The longest key takes 12 KiB when it is escaped. */
#define CONNECTION_MEMORY_BYTES (32 * KIB)
#define STOP_TURNS_MAX 100
#define TLS_PRIORITIES "NORMAL:-VERS-ALL:+VERS-TLS1.3:+VERS-TLS1.2"

typedef struct HttpListener {
    const char *address;
    int socket;
    const KeyPair *tls;
    Site site;
    HttpClients *clients;
    struct MHD_Daemon *daemon; /* NULL until it is started */
    pthread_t thread;
    atomic_bool stopping;
} HttpListener;

/* The library's own decoding would end a key at %00. */
static size_t leave_escaped(void *unused, struct MHD_Connection *http, char *text)
{
    (void)unused;
    (void)http;
    return strlen(text);
}

static Millis time_until_due(HttpListener *listener)
{
    MHD_UNSIGNED_LONG_LONG due_ms;

    return MHD_get_timeout(listener->daemon, &due_ms) == MHD_YES ? due_ms : SWEEP_MS;
}

static void sleep_until_news(HttpListener *listener, Millis sleep_ms)
{
    struct pollfd sources[] = {
        {MHD_get_daemon_info(listener->daemon, MHD_DAEMON_INFO_EPOLL_FD)->epoll_fd, POLLIN},
        {http_clients_bell(listener->clients), POLLIN},
    };

    (void)poll(sources, COUNT_OF(sources), (int)sleep_ms);
}

static void wind_down(HttpListener *listener)
{
    size_t turns = 0;

    http_clients_stop(listener->clients);
    do {
        MHD_run(listener->daemon);
    } while (time_until_due(listener) == 0 && ++turns < STOP_TURNS_MAX);
    MHD_stop_daemon(listener->daemon);
}

static void *take_turns(void *context)
{
    HttpListener *listener = context;
    Millis sweep_due_ms = 0;

    while (!listener->stopping) {
        Millis now_ms = process_monotonic_ms();

        if (now_ms >= sweep_due_ms) {
            sweep_due_ms = now_ms + SWEEP_MS;
            http_clients_sweep(listener->clients);
        }
        http_clients_deliver(listener->clients);
        MHD_run(listener->daemon);
        if (!listener->stopping) {
            sleep_until_news(listener, min_u64(time_until_due(listener), sweep_due_ms - now_ms));
        }
    }
    wind_down(listener);
    return NULL;
}

static Status open_listener(const Configuration *configuration, const Credentials *credentials,
                            Network *network, void **opened, Error *error)
{
    const char *address = configuration->replica.http_address;
    const KeyPair *tls = &credentials->for_clients;
    int socket;

    (void)network;
    if (address[0] == '\0') {
        return STATUS_OK;
    }
    if (tls->key.size > 0 && MHD_is_feature_supported(MHD_FEATURE_TLS) != MHD_YES) {
        return FAIL(error, STATUS_USAGE, "this libmicrohttpd was built without TLS");
    }
    TRY(http_socket_listen(address, &socket, error));

    HttpListener *listener = NEW(HttpListener);
    listener->address = address;
    listener->socket = socket;
    listener->tls = tls;
    listener->site.on_loopback = http_socket_is_on_loopback(socket);
    *opened = listener;
    return STATUS_OK;
}

static void start_listener(void *context, Dispatcher *dispatcher)
{
    HttpListener *listener = context;
    bool encrypts = listener->tls->key.size > 0;
    struct MHD_OptionItem tls[] = {
        {encrypts ? MHD_OPTION_HTTPS_MEM_CERT : MHD_OPTION_END, 0, listener->tls->certificate.data},
        {MHD_OPTION_HTTPS_MEM_KEY, 0, listener->tls->key.data},
        {MHD_OPTION_HTTPS_PRIORITIES, 0, TLS_PRIORITIES},
        {MHD_OPTION_END},
    };

    listener->clients = http_clients_create(dispatcher);
    /* clang-format off */
    listener->daemon = MHD_start_daemon(
        MHD_USE_EPOLL | MHD_ALLOW_SUSPEND_RESUME | (encrypts ? MHD_USE_TLS : 0),
        0, NULL, NULL, exchange_advance, &listener->site,
        MHD_OPTION_ARRAY, tls,
        MHD_OPTION_LISTEN_SOCKET, listener->socket,
        MHD_OPTION_NOTIFY_CONNECTION, http_clients_note_connection, listener->clients,
        MHD_OPTION_URI_LOG_CALLBACK, exchange_begin, &listener->site,
        MHD_OPTION_NOTIFY_COMPLETED, exchange_end, &listener->site,
        MHD_OPTION_UNESCAPE_CALLBACK, leave_escaped, NULL,
        MHD_OPTION_CONNECTION_LIMIT, (unsigned)INT_MAX, /* the dispatcher has the limit */
        MHD_OPTION_CONNECTION_TIMEOUT, IDLE_SECONDS_MAX,
        MHD_OPTION_CONNECTION_MEMORY_LIMIT, CONNECTION_MEMORY_BYTES,
        MHD_OPTION_END);
    /* clang-format on */
    ASSERT(listener->daemon != NULL);
    listener->thread = process_start_thread("http", take_turns, listener);
    log_write(LOG_LEVEL_INFO, "listening for HTTP%s on %s", encrypts ? "S" : "", listener->address);
}

static void stop_listener(void *context)
{
    HttpListener *listener = context;

    if (listener->daemon == NULL) {
        close(listener->socket);
        return;
    }
    listener->stopping = true;
    http_clients_ring(listener->clients);
    pthread_join(listener->thread, NULL);
}

static void destroy_listener(void *context)
{
    HttpListener *listener = context;

    if (listener->clients != NULL) {
        http_clients_destroy(listener->clients);
    }
    free(listener);
}

const ListenerKind HTTP_LISTENER = {
    .open = open_listener,
    .start = start_listener,
    .stop = stop_listener,
    .destroy = destroy_listener,
};
