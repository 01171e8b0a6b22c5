/* Puts a node together, runs its core thread, and takes it apart again. */
#include "node/server/serve.h"

#include "node/api/service.h"
#include "node/listeners/etcd/listener.h"
#include "node/listeners/http/listener.h"
#include "node/listeners/native/listener.h"
#include "node/runtime/base/expiry_watch.h"
#include "node/runtime/base/log.h"
#include "node/runtime/base/process.h"
#include "node/runtime/peers/listener.h"
#include "node/runtime/runtime.h"
#include "node/server/heap.h"
#include "node/server/shutdown.h"
#include "node/server/systemd.h"
#include "node/server/trimmer.h"
#include "node/settings/configuration.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#define SWEEP_MS 1000
#define NAME_RETRY_MS 500
/* How long a stop waits for the reads that are running. */
#define LAST_REPLIES_MS_MAX 3000
/* Clients must never take the descriptors that the WAL and the peers need. */
#define RESERVED_FILES 256

/* They are opened, started and stopped in this order. */
static const ListenerKind *const LISTENERS[] = {
    &NATIVE_LISTENER,
    &HTTP_LISTENER,
    &ETCD_LISTENER,
};

typedef struct Server {
    const Configuration *configuration;
    Credentials credentials;
    Network for_clients;
    Network for_peers;
    PeerSelf self;
    void *listeners[COUNT_OF(LISTENERS)]; /* NULL for a kind that has no address */
    PeerListener *peer_listener;          /* NULL for a node that is alone */
    Runtime runtime;
    Replica *replica;
    Dispatcher *dispatcher;
    Trimmer *trimmer;
    ExpiryWatch expiry_watch;
    Millis sweep_due_ms;
} Server;

static size_t connections_allowed(uint64_t wanted)
{
    uint64_t files = process_raise_file_limit();
    uint64_t possible = files - min_u64(RESERVED_FILES, files * 3 / 4);

    if (possible < wanted) {
        log_write(LOG_LEVEL_WARNING,
                  "the limit of %" PRIu64 " open files allows only %" PRIu64 " connections", files,
                  possible);
    }
    return min_u64(wanted, possible);
}

static Status open_replica(Server *server, Error *error)
{
    const ReplicaSettings *settings = &server->configuration->replica;
    bool large = heap_begin_loading(server->runtime.host.disk, settings->max_memory);
    Status status = replica_open(&server->runtime.host, settings, &server->replica, error);

    if (large) {
        heap_end_loading();
    }
    return status;
}

/* Peers have threads of their own, so that no crowd of clients delays Raft's messages. */
static Status start_networks(Server *server, Error *error)
{
    TRY(network_start(&server->for_clients, &KERNEL_TRANSPORT, "clients", network_processors(),
                      error));
    return network_start(&server->for_peers, &NNG_TRANSPORT, "peers", 1, error);
}

/* Leaves alone those that are open. */
static Status try_ports(Server *server, Error *error)
{
    const Configuration *configuration = server->configuration;

    for (size_t i = 0; i < COUNT_OF(LISTENERS); i++) {
        if (server->listeners[i] == NULL) {
            TRY(LISTENERS[i]->open(configuration, &server->credentials, &server->for_clients,
                                   &server->listeners[i], error));
        }
    }
    return configuration->peer[0] == '\0' ? STATUS_OK
                                          : peer_listener_open(configuration->peer, &server->self,
                                                               &server->peer_listener, error);
}

/* A name often comes only after its node has been started. A signal ends the wait. */
static Status open_ports(Server *server, Error *error)
{
    LogLimit complaints = {0};
    Status status;

    while ((status = try_ports(server, error)) == STATUS_UNAVAILABLE) {
        if (log_is_due(&complaints)) {
            log_write(LOG_LEVEL_WARNING, "%s; waiting for that to change", error->message);
        }
        usleep(NAME_RETRY_MS * 1000);
    }
    return status;
}

/* Ports come first, so that one in use leaves the data directory untouched. */
static Status open_node(Server *server, Error *error)
{
    const Configuration *configuration = server->configuration;
    const ReplicaSettings *settings = &configuration->replica;
    Credentials *credentials = &server->credentials;

    server->self = (PeerSelf){credentials, &server->for_peers};
    runtime_init(&server->runtime, configuration, &server->self);
    TRY(credentials_open(configuration, credentials, error));
    shutdown_on_hangup(credentials_reload, credentials);
    TRY(start_networks(server, error));
    TRY(open_ports(server, error));
    TRY(runtime_open_disk(&server->runtime, error));
    log_write(LOG_LEVEL_INFO, "Tidemark %s starts as node %u, with its data in %s",
              TIDEMARK_VERSION, settings->id, settings->data);
    return open_replica(server, error);
}

static void start_serving(Server *server)
{
    const Configuration *configuration = server->configuration;

    if (configuration->auth_tokens[0] != '\0') {
        replica_service(server->replica)->keyring = &server->credentials.keyring;
    }
    replica_service(server->replica)->expiries = &server->credentials.expiries;
    server->dispatcher = dispatcher_create(server->runtime.inbox, replica_service(server->replica),
                                           connections_allowed(configuration->max_connections));
    server->trimmer = trimmer_start();
    shutdown_attach(server->runtime.inbox);
    peers_start(server->runtime.peers, server->replica);
    if (server->peer_listener != NULL) {
        peer_listener_start(server->peer_listener, server->runtime.inbox, server->runtime.peers,
                            server->replica);
        log_write(LOG_LEVEL_INFO, "listening for peers on %s", configuration->peer);
    }
    for (size_t i = 0; i < COUNT_OF(LISTENERS); i++) {
        if (server->listeners[i] != NULL) {
            LISTENERS[i]->start(server->listeners[i], server->dispatcher);
        }
    }
    systemd_notify(SYSTEMD_READY);
}

/* Returns how long until it is next due. */
static Millis sweep(Server *server)
{
    Millis now_ms = process_monotonic_ms();

    if (now_ms >= server->sweep_due_ms) {
        server->sweep_due_ms = now_ms + SWEEP_MS;
        trimmer_sweep(server->trimmer, dispatcher_sweep(server->dispatcher));
        expiry_watch_review(&server->expiry_watch, &server->credentials.expiries,
                            process_wall_ms());
        if (server->peer_listener != NULL) {
            peer_listener_sweep(server->peer_listener);
        }
    }
    return server->sweep_due_ms - now_ms;
}

static void take_turns(Server *server)
{
    Millis sleep_ms = 0;
    bool stopping = false;

    while (!replica_has_stopped(server->replica)) {
        core_deliver(server->runtime.core, server->replica, sleep_ms);
        if (!stopping && shutdown_is_requested()) {
            stopping = true;
            systemd_notify(SYSTEMD_STOPPING);
            replica_stop(server->replica);
        }
        if (!replica_has_stopped(server->replica)) {
            sleep_ms = replica_step(server->replica);
        }
        /* Peers first: the next commit waits for them. */
        sleep_ms = peers_end_turn(server->runtime.peers, sleep_ms);
        core_end_turn(server->runtime.core);
        sleep_ms = min_u64(sleep_ms, sweep(server));
    }
}

static void close_ports(Server *server)
{
    for (size_t i = 0; i < COUNT_OF(LISTENERS); i++) {
        if (server->listeners[i] != NULL) {
            LISTENERS[i]->stop(server->listeners[i]);
        }
    }
    if (server->peer_listener != NULL) {
        peer_listener_stop(server->peer_listener);
    }
}

/* A halted replica ends every call, but one may still be on its way to this thread, or with a read
 * thread. A port that closed now would leave its client with no answer. */
static void give_last_replies(Server *server)
{
    Millis deadline_ms = process_monotonic_ms() + LAST_REPLIES_MS_MAX;

    dispatcher_stop(server->dispatcher);
    while (dispatcher_owes_replies(server->dispatcher) && process_monotonic_ms() < deadline_ms) {
        core_deliver(server->runtime.core, server->replica, 1);
        core_end_turn(server->runtime.core);
    }
}

static void wind_down(Server *server)
{
    Millis sleep_ms = 0;

    replica_halt(server->replica);
    core_deliver(server->runtime.core, server->replica, 0);
    core_end_turn(server->runtime.core);
    peers_stop(server->runtime.peers);
    give_last_replies(server);
    close_ports(server);
    do {
        core_deliver(server->runtime.core, server->replica, sleep_ms);
        core_end_turn(server->runtime.core);
        sleep_ms = SWEEP_MS;
    } while (core_has_jobs(server->runtime.core) || !dispatcher_is_idle(server->dispatcher) ||
             !peers_have_stopped(server->runtime.peers));
    shutdown_attach(NULL);
    trimmer_stop(server->trimmer);
    dispatcher_destroy(server->dispatcher);
    replica_close(server->replica);
}

static Status run_replica(Server *server, Error *error)
{
    start_serving(server);
    take_turns(server);

    const Error *failure = replica_failure(server->replica);
    *error = failure != NULL ? *failure : (Error){STATUS_OK};
    if (failure != NULL) {
        shutdown_hurry(failure);
    }
    wind_down(server);
    return error->status;
}

static Status run_node(const Configuration *configuration, Error *error)
{
    Server server = {.configuration = configuration};
    Status status = open_node(&server, error);

    if (status == STATUS_OK) {
        status = run_replica(&server, error);
    } else {
        shutdown_hurry(error);
        close_ports(&server);
    }
    for (size_t i = 0; i < COUNT_OF(LISTENERS); i++) {
        if (server.listeners[i] != NULL) {
            LISTENERS[i]->destroy(server.listeners[i]);
        }
    }
    if (server.peer_listener != NULL) {
        peer_listener_destroy(server.peer_listener);
    }
    runtime_destroy(&server.runtime);
    network_stop(&server.for_clients);
    network_stop(&server.for_peers);
    shutdown_on_hangup(NULL, NULL);
    credentials_close(&server.credentials);
    return status;
}

int serve_main(int argc, char **argv)
{
    Configuration configuration;
    Error error;

    if (configuration_wants_help(argc, argv)) {
        configuration_print_help(stdout);
        return EXIT_SUCCESS;
    }
    log_start();
    if (configuration_read(argc, argv, environ, &configuration, &error) != STATUS_OK) {
        return shutdown_report(&error);
    }
    log_configure(configuration.log_level, configuration.log_format);
    shutdown_watch();
    Status status = run_node(&configuration, &error);
    shutdown_unwatch();
    if (status != STATUS_OK) {
        return shutdown_report(&error);
    }
    log_write(LOG_LEVEL_INFO, "stopped");
    log_flush();
    return EXIT_SUCCESS;
}
