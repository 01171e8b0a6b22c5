/* The listener, and the thread that makes every call to libmicrohttpd. */
#include "node/listeners/http/listener.h"

#include "node/listeners/http/exchange.h"
#include "node/listeners/http/socket.h"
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

struct HttpDoor {
    int listener;
    const KeyPair *tls;
    Site site;
    HttpClients *clients;
    struct MHD_Daemon *daemon; /* NULL until it is started */
    pthread_t thread;
    atomic_bool stopping;
};

/* The library's own decoding would end a key at %00. */
static size_t leave_escaped(void *unused, struct MHD_Connection *http, char *text)
{
    (void)unused;
    (void)http;
    return strlen(text);
}

static Millis time_until_due(HttpDoor *door)
{
    MHD_UNSIGNED_LONG_LONG due_ms;

    return MHD_get_timeout(door->daemon, &due_ms) == MHD_YES ? due_ms : SWEEP_MS;
}

static void sleep_until_news(HttpDoor *door, Millis sleep_ms)
{
    struct pollfd sources[] = {
        {MHD_get_daemon_info(door->daemon, MHD_DAEMON_INFO_EPOLL_FD)->epoll_fd, POLLIN},
        {http_clients_bell(door->clients), POLLIN},
    };

    (void)poll(sources, COUNT_OF(sources), (int)sleep_ms);
}

static void wind_down(HttpDoor *door)
{
    size_t turns = 0;

    http_clients_stop(door->clients);
    do {
        MHD_run(door->daemon);
    } while (time_until_due(door) == 0 && ++turns < STOP_TURNS_MAX);
    MHD_stop_daemon(door->daemon);
}

static void *take_turns(void *context)
{
    HttpDoor *door = context;
    Millis sweep_due_ms = 0;

    while (!door->stopping) {
        Millis now_ms = process_monotonic_ms();

        if (now_ms >= sweep_due_ms) {
            sweep_due_ms = now_ms + SWEEP_MS;
            http_clients_sweep(door->clients);
        }
        http_clients_deliver(door->clients);
        MHD_run(door->daemon);
        if (!door->stopping) {
            sleep_until_news(door, min_u64(time_until_due(door), sweep_due_ms - now_ms));
        }
    }
    wind_down(door);
    return NULL;
}

Status http_door_open(const char *address, const KeyPair *tls, HttpDoor **door, Error *error)
{
    int listener;

    if (tls->key.size > 0 && MHD_is_feature_supported(MHD_FEATURE_TLS) != MHD_YES) {
        return FAIL(error, STATUS_USAGE, "this libmicrohttpd was built without TLS");
    }
    TRY(http_socket_listen(address, &listener, error));
    *door = NEW(HttpDoor);
    (*door)->listener = listener;
    (*door)->tls = tls;
    (*door)->site.on_loopback = http_socket_is_on_loopback(listener);
    return STATUS_OK;
}

void http_door_start(HttpDoor *door, Dispatcher *dispatcher)
{
    bool encrypts = door->tls->key.size > 0;
    struct MHD_OptionItem tls[] = {
        {encrypts ? MHD_OPTION_HTTPS_MEM_CERT : MHD_OPTION_END, 0, door->tls->certificate.data},
        {MHD_OPTION_HTTPS_MEM_KEY, 0, door->tls->key.data},
        {MHD_OPTION_HTTPS_PRIORITIES, 0, TLS_PRIORITIES},
        {MHD_OPTION_END},
    };

    door->clients = http_clients_create(dispatcher);
    /* clang-format off */
    door->daemon = MHD_start_daemon(
        MHD_USE_EPOLL | MHD_ALLOW_SUSPEND_RESUME | (encrypts ? MHD_USE_TLS : 0),
        0, NULL, NULL, exchange_advance, &door->site,
        MHD_OPTION_ARRAY, tls,
        MHD_OPTION_LISTEN_SOCKET, door->listener,
        MHD_OPTION_NOTIFY_CONNECTION, http_clients_note_connection, door->clients,
        MHD_OPTION_NOTIFY_COMPLETED, exchange_end, &door->site,
        MHD_OPTION_UNESCAPE_CALLBACK, leave_escaped, NULL,
        MHD_OPTION_CONNECTION_LIMIT, (unsigned)INT_MAX, /* the dispatcher has the limit */
        MHD_OPTION_CONNECTION_TIMEOUT, IDLE_SECONDS_MAX,
        MHD_OPTION_CONNECTION_MEMORY_LIMIT, CONNECTION_MEMORY_BYTES,
        MHD_OPTION_END);
    /* clang-format on */
    ASSERT(door->daemon != NULL);
    door->thread = process_start_thread("http", take_turns, door);
}

void http_door_stop(HttpDoor *door)
{
    if (door->daemon == NULL) {
        close(door->listener);
        return;
    }
    door->stopping = true;
    http_clients_ring(door->clients);
    pthread_join(door->thread, NULL);
}

void http_door_destroy(HttpDoor *door)
{
    if (door->clients != NULL) {
        http_clients_destroy(door->clients);
    }
    free(door);
}
