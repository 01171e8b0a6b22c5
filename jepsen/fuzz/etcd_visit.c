#include "jepsen/fuzz/etcd_visit.h"

#include "jepsen/fuzz/rig.h"
#include "node/listeners/etcd/methods/table.h"
#include "node/listeners/etcd/transport/conversation.h"
#include "wal/base/unpack.h"

#include <stdlib.h>

#define TURN_MS 10
/* Enough for a write, and for the reads that make its response. */
#define TURNS_PER_READ 3
#define LAST_TURNS 10

typedef struct Visit {
    Rig *rig;
    Inbox *inbox;
    Configuration configuration;
    Shared shared;
    Budget exchanges;
    Conversation conversation;
    Socket socket;

    /* The loop's. */
    SocketReady *ready;
    void *owner;
    Bytes unread;
    bool has_left;
    atomic_bool closed;
} Visit;

static Network network;

static int watch(Socket *socket, Loop *loop, SocketReady *ready, void *owner)
{
    Visit *visit = CONTAINER_OF(socket, Visit, socket);

    (void)loop;
    visit->ready = ready;
    visit->owner = owner;
    return 0;
}

static int check(Socket *socket)
{
    return CONTAINER_OF(socket, Visit, socket)->has_left ? EPIPE : 0;
}

static int read_unread(Socket *socket, uint8_t *space, size_t size, size_t *count)
{
    Visit *visit = CONTAINER_OF(socket, Visit, socket);

    *count = min_u64(size, visit->unread.size);
    if (*count == 0) {
        return check(socket);
    }
    memcpy(space, visit->unread.data, *count);
    visit->unread = bytes_after(visit->unread, *count);
    return 0;
}

static int take_all(Socket *socket, Bytes bytes, size_t *count)
{
    (void)socket;
    *count = bytes.size;
    return 0;
}

static void close_socket(Socket *socket)
{
    CONTAINER_OF(socket, Visit, socket)->ready = NULL;
}

static const Transport IN_MEMORY = {
    .watch = watch, .check = check, .read = read_unread, .write = take_all, .close = close_socket};

static void on_readable(void *visit)
{
    conversation_take_turn(&((Visit *)visit)->conversation, false);
}

static void on_drained(void *visit)
{
    client_drained(((Visit *)visit)->conversation.remote.client);
}

static void on_closed(void *owner, const char *reason)
{
    Visit *visit = owner;

    (void)reason;
    conversation_close(&visit->conversation);
    client_close(visit->conversation.remote.client);
    visit->closed = true;
}

/* An empty read is the client's leaving. */
typedef struct Arrival {
    Visit *visit;
    Bytes bytes;
} Arrival;

static void arrive(void *context)
{
    Arrival *arrival = context;
    Visit *visit = arrival->visit;

    visit->unread = arrival->bytes;
    visit->has_left = arrival->bytes.size == 0;
    if (visit->ready != NULL) {
        visit->ready(visit->owner);
    }
}

static void do_nothing(void *unused)
{
    (void)unused;
}

static void run_events(List *events)
{
    while (!list_is_empty(events)) {
        Event *event = CONTAINER_OF(events->next, Event, queue);

        list_remove(&event->queue);
        event->run(event);
    }
}

/* This thread is the core thread. It then waits for the loop to do what that has given it. */
static void take_turns(Visit *visit, size_t count)
{
    Arrivals taken;

    for (size_t i = 0; i < count; i++) {
        inbox_take(visit->inbox, 0, &taken);
        run_events(&taken.events);
        LIST_EACH (node, &taken.calls) {
            list_remove(node);
            replica_submit(visit->rig->nodes[0].replica, CONTAINER_OF(node, Call, queue));
        }
        rig_run(visit->rig, TURN_MS);
        run_events(inbox_deferred(visit->inbox));
        loop_call(network.loops[0], do_nothing, NULL);
    }
}

static void stop_network(void)
{
    network_stop(&network);
}

static void start_network(void)
{
    Error error;
    Status status = network_start(&network, &IN_MEMORY, "fuzz", 1, &error);
    bool will_stop = atexit(stop_network) == 0;

    ASSERT(status == STATUS_OK && will_stop);
}

static void open_node(Visit *visit)
{
    visit->rig = rig_open_for_etcd();
    visit->inbox = inbox_create();
    visit->configuration.replica = visit->rig->nodes[0].settings;
    visit->configuration.etcd =
        (EtcdSettings){.max_request_bytes = 2 * KIB, .max_txn_ops = 8, .progress_interval_ms = 100};
    rig_run(visit->rig, 200);
    shared_init(&visit->shared, &visit->configuration);
    visit->shared.service = replica_service(visit->rig->nodes[0].replica);
    visit->shared.dispatcher = dispatcher_create(visit->inbox, visit->shared.service, 8);
    methods_start(&visit->shared);
}

static void connect_client(Visit *visit)
{
    static const StreamEvents events = {on_readable, on_drained, on_closed};
    StreamOptions options = {.events = &events,
                             .network = &network,
                             .deadlines.handshake_ms = 600000,
                             .room_bytes = KIB,
                             .budget = &visit->shared.replies};
    Remote *remote = &visit->conversation.remote;
    Error error;

    visit->socket.transport = &IN_MEMORY;
    visit->exchanges.bytes_max = 8 * KIB;
    *remote = (Remote){.shared = &visit->shared,
                       .exchanges = &visit->exchanges,
                       .stream = stream_for_socket(&visit->socket, false, &options),
                       .address = "fuzz"};
    Status status = client_open(&visit->shared, remote->stream, "fuzz", &remote->client, &error);
    ASSERT(status == STATUS_OK);
    stream_start(remote->stream, visit);
}

static void close_node(Visit *visit)
{
    ASSERT(replica_failure(visit->rig->nodes[0].replica) == NULL);
    while (!visit->closed) {
        take_turns(visit, 1);
    }
    rig_halt(visit->rig);
    dispatcher_stop(visit->shared.dispatcher);
    methods_stop(&visit->shared);
    while (!dispatcher_is_idle(visit->shared.dispatcher)) {
        take_turns(visit, 1);
    }
    take_turns(visit, 1);
    dispatcher_destroy(visit->shared.dispatcher);
    rig_close(visit->rig, NULL);
    methods_destroy(&visit->shared);
    ASSERT(visit->shared.requests.bytes == 0 && visit->shared.replies.bytes == 0 &&
           visit->exchanges.bytes == 0);
    shared_free(&visit->shared);
    inbox_destroy(visit->inbox);
}

void etcd_visit(Bytes reads)
{
    Visit visit = {0};
    Arrival arrival = {&visit};

    if (network.loop_count == 0) {
        start_network();
    }
    open_node(&visit);
    connect_client(&visit);
    while (!visit.closed && unpack_bytes(&reads, &arrival.bytes)) {
        if (arrival.bytes.size > 0) {
            loop_call(network.loops[0], arrive, &arrival);
            take_turns(&visit, TURNS_PER_READ);
        }
    }
    take_turns(&visit, visit.closed ? 0 : LAST_TURNS);
    loop_call(network.loops[0], arrive, &(Arrival){&visit});
    close_node(&visit);
}
