/* Connections, and the bounds on what they have under way. */
#include "node/listeners/connection.h"
#include "wal/base/memory.h"

#define CONNECTION_CALLS_MAX 8192
#define CONNECTION_CALL_BYTES_MAX (32 * MIB)
#define NODE_CALLS_MAX 131072
#define NODE_CALL_BYTES_MAX (256 * MIB)
/* What a connection may have waiting on a full node, so that a few cannot shut out the rest. */
#define ASSURED_CALL_BYTES (16 * KIB)
#define PATIENT_THREADS 2
/* A paused connection does not notice that its client has gone, and its calls may wait for an hour.
 * So a full one that is stuck for this long is read again, and further calls are refused. */
#define SWEEPS_BEFORE_REFUSING 3
/* Clients that never read, or stop within a request, must not keep the room for large replies and
 * requests from the others for ever. */
#define SWEEPS_BEFORE_DROPPING 10

Dispatcher *dispatcher_create(Inbox *inbox, Service *service, size_t connections_max)
{
    Dispatcher *dispatcher = NEW(Dispatcher);

    dispatcher->inbox = inbox;
    dispatcher->service = service;
    dispatcher->connections_max = connections_max;
    dispatcher->readers[PACE_QUICK] = workers_start("read", 1, connection_take_turn, NULL);
    dispatcher->readers[PACE_PATIENT] =
        workers_start("long read", PATIENT_THREADS, connection_take_turn, NULL);
    pthread_mutex_init(&dispatcher->lock, NULL);
    list_init(&dispatcher->connections);
    return dispatcher;
}

void dispatcher_stop(Dispatcher *dispatcher)
{
    dispatcher->stopping = true;
}

/* A call is admitted under its connection's lock, so it is either counted here or refused. */
bool dispatcher_owes_replies(Dispatcher *dispatcher)
{
    bool owes = false;

    pthread_mutex_lock(&dispatcher->lock);
    LIST_EACH (node, &dispatcher->connections) {
        Connection *connection = CONTAINER_OF(node, Connection, membership);

        pthread_mutex_lock(&connection->lock);
        owes |= connection->calls > 0 && !connection->closed &&
                connection->channel->has_room(connection->context);
        pthread_mutex_unlock(&connection->lock);
    }
    pthread_mutex_unlock(&dispatcher->lock);
    return owes;
}

bool dispatcher_is_idle(Dispatcher *dispatcher)
{
    pthread_mutex_lock(&dispatcher->lock);
    bool idle = dispatcher->connection_count == 0;
    pthread_mutex_unlock(&dispatcher->lock);
    return idle;
}

void dispatcher_destroy(Dispatcher *dispatcher)
{
    ASSERT(dispatcher_is_idle(dispatcher) && dispatcher->calls == 0);
    for (size_t pace = 0; pace < PACE_COUNT; pace++) {
        workers_stop(dispatcher->readers[pace]);
    }
    buffer_free(&dispatcher->core_reply);
    pthread_mutex_destroy(&dispatcher->lock);
    free(dispatcher);
}

static Connection *create_connection(Dispatcher *dispatcher, const Channel *channel, void *context,
                                     const char *name)
{
    Connection *connection = NEW(Connection);

    connection->dispatcher = dispatcher;
    connection->channel = channel;
    connection->context = context;
    connection->caller.name = name;
    connection->references = 1;
    pthread_mutex_init(&connection->lock, NULL);
    list_init(&connection->unsubmitted);
    list_init(&connection->tickets);
    for (Pace pace = 0; pace < PACE_COUNT; pace++) {
        connection->reads[pace] = (Reads){.connection = connection, .pace = pace};
        list_init(&connection->reads[pace].calls);
    }
    return connection;
}

Status connection_open(Dispatcher *dispatcher, const Channel *channel, void *context,
                       const char *name, Connection **connection, Error *error)
{
    pthread_mutex_lock(&dispatcher->lock);
    bool admitted = dispatcher->connection_count < dispatcher->connections_max;
    if (admitted) {
        *connection = create_connection(dispatcher, channel, context, name);
        list_append(&dispatcher->connections, &(*connection)->membership);
        dispatcher->connection_count++;
    }
    pthread_mutex_unlock(&dispatcher->lock);
    if (!admitted) {
        return FAIL(error, STATUS_OVERLOADED,
                    "the node has its limit of %zu connections; close some, or raise "
                    "max_connections and the limit on open files",
                    dispatcher->connections_max);
    }
    return STATUS_OK;
}

void connection_retain(Connection *connection)
{
    atomic_fetch_add_explicit(&connection->references, 1, memory_order_relaxed);
}

void connection_release(Connection *connection)
{
    Dispatcher *dispatcher = connection->dispatcher;

    if (atomic_fetch_sub(&connection->references, 1) > 1) {
        return;
    }
    pthread_mutex_lock(&dispatcher->lock);
    list_remove(&connection->membership);
    connection->channel->release(connection->context);
    if (--dispatcher->connection_count == 0) {
        inbox_wake(dispatcher->inbox);
    }
    pthread_mutex_unlock(&dispatcher->lock);

    buffer_free(&connection->reply);
    pthread_mutex_destroy(&connection->lock);
    free(connection);
}

static bool is_full(const Connection *connection)
{
    return connection->calls >= CONNECTION_CALLS_MAX ||
           connection->call_bytes >= CONNECTION_CALL_BYTES_MAX;
}

static bool can_be_read(Connection *connection)
{
    return (!is_full(connection) || connection->refusing) &&
           connection->channel->has_room(connection->context);
}

void connection_throttle(Connection *connection)
{
    pthread_mutex_lock(&connection->lock);
    if (!can_be_read(connection)) {
        connection->paused = true;
        connection->channel->pause(connection->context);
    }
    pthread_mutex_unlock(&connection->lock);
}

static void reconsider_pause(Connection *connection)
{
    if (connection->paused && can_be_read(connection)) {
        connection->paused = false;
        connection->channel->resume(connection->context);
    }
}

static Status check_room_for_call(const Connection *connection, size_t bytes, Error *error)
{
    const Dispatcher *dispatcher = connection->dispatcher;

    if (dispatcher->stopping) {
        return FAIL(error, STATUS_UNAVAILABLE,
                    "this node is stopping, and nothing was changed; try another node");
    }
    if (is_full(connection)) {
        return FAIL(error, STATUS_OVERLOADED,
                    "this connection has its limit of %d requests or %zu MiB waiting; "
                    "wait for their replies",
                    CONNECTION_CALLS_MAX, CONNECTION_CALL_BYTES_MAX / MIB);
    }
    if (connection->call_bytes + bytes <= ASSURED_CALL_BYTES) {
        return STATUS_OK;
    }
    if (dispatcher->calls >= NODE_CALLS_MAX ||
        dispatcher->call_bytes + bytes > NODE_CALL_BYTES_MAX) {
        return FAIL(error, STATUS_OVERLOADED,
                    "the node has its limit of %d requests or %zu MiB waiting; try again later",
                    NODE_CALLS_MAX, NODE_CALL_BYTES_MAX / MIB);
    }
    return STATUS_OK;
}

Status connection_admit(Connection *connection, Call *call, Error *error)
{
    pthread_mutex_lock(&connection->lock);
    Status status = check_room_for_call(connection, call->bytes, error);
    if (status == STATUS_OK) {
        Ticket *ticket = memory_allocate(sizeof *ticket);

        *ticket = (Ticket){.connection = connection, .call = call, .bytes = call->bytes};
        call->origin = ticket;
        list_append(&connection->tickets, &ticket->membership);
        connection->calls++;
        connection->call_bytes += ticket->bytes;
        connection->dispatcher->calls++;
        connection->dispatcher->call_bytes += ticket->bytes;
        connection_retain(connection);
    }
    pthread_mutex_unlock(&connection->lock);
    return status;
}

void connection_retire(Call *call)
{
    Ticket *ticket = call->origin;
    Connection *connection = ticket->connection;

    pthread_mutex_lock(&connection->lock);
    list_remove(&ticket->membership);
    connection->calls--;
    connection->call_bytes -= ticket->bytes;
    connection->stuck_sweeps = 0;
    connection->stalled_sweeps = 0;
    connection->refusing &= is_full(connection);
    reconsider_pause(connection);
    pthread_mutex_unlock(&connection->lock);

    connection->dispatcher->calls--;
    connection->dispatcher->call_bytes -= ticket->bytes;
    free(ticket);
    call_free(call);
    connection_release(connection);
}

void connection_drained(Connection *connection)
{
    pthread_mutex_lock(&connection->lock);
    connection->stuck_sweeps = 0;
    connection_schedule_reads(connection);
    reconsider_pause(connection);
    pthread_mutex_unlock(&connection->lock);
}

void connection_close(Connection *connection)
{
    ASSERT(list_is_empty(&connection->unsubmitted));
    pthread_mutex_lock(&connection->lock);
    connection->closed = true;
    LIST_EACH (node, &connection->tickets) {
        CONTAINER_OF(node, Ticket, membership)->call->abandoned = true;
    }
    connection_schedule_reads(connection);
    pthread_mutex_unlock(&connection->lock);
    connection_release(connection);
}

static void sweep_upload(Connection *connection)
{
    const Channel *channel = connection->channel;
    size_t bytes = channel->partial_bytes != NULL ? channel->partial_bytes(connection->context) : 0;
    bool stalled = bytes > 0 && bytes == connection->partial_bytes;

    connection->partial_bytes = bytes;
    connection->stalled_sweeps = stalled ? connection->stalled_sweeps + 1 : 0;
    if (connection->stalled_sweeps == SWEEPS_BEFORE_DROPPING) {
        channel->drop(connection->context);
    }
}

static void sweep_connection(Connection *connection)
{
    const Channel *channel = connection->channel;
    bool clogged = !channel->has_room(connection->context);

    connection->stuck_sweeps = clogged || is_full(connection) ? connection->stuck_sweeps + 1 : 0;
    if (connection->stuck_sweeps >= SWEEPS_BEFORE_REFUSING && is_full(connection)) {
        connection->refusing = true;
        reconsider_pause(connection);
    }
    if (connection->stuck_sweeps >= SWEEPS_BEFORE_DROPPING && clogged &&
        channel->is_congested(connection->context)) {
        channel->drop(connection->context);
    }
}

void dispatcher_sweep(Dispatcher *dispatcher)
{
    pthread_mutex_lock(&dispatcher->lock);
    LIST_EACH (node, &dispatcher->connections) {
        Connection *connection = CONTAINER_OF(node, Connection, membership);

        pthread_mutex_lock(&connection->lock);
        sweep_connection(connection);
        sweep_upload(connection);
        pthread_mutex_unlock(&connection->lock);
    }
    pthread_mutex_unlock(&dispatcher->lock);
}
