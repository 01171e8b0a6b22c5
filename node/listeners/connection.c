#include "node/listeners/connection.h"

#include "wal/base/memory.h"

#define CONNECTION_CALLS_MAX 8192
#define CONNECTION_CALL_BYTES_MAX (32 * MIB)
#define NODE_CALLS_MAX 131072
#define NODE_CALL_BYTES_MAX (256 * MIB)
/* What a connection may have waiting on a full node, so that a few cannot shut out the rest. */
#define ASSURED_CALL_BYTES (16 * KIB)
/* A paused connection does not notice that its client has gone, and its calls may wait for an hour.
 * So a full one that is stuck for this long is read again, and further calls are refused. */
#define SWEEPS_BEFORE_REFUSING 3
/* Clients that never read, or stop within a request, must not keep the room for large replies and
 * requests from the others for ever. */
#define SWEEPS_BEFORE_DROPPING 10

Connection *connection_create(ConnectionPool *pool, Executor *executor, const Channel *channel,
                              void *context, const char *name)
{
    Connection *connection = NEW(Connection);

    connection->pool = pool;
    connection->executor = executor;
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
    list_append(&pool->connections, &connection->membership);
    pool->count++;
    return connection;
}

void connection_retain(Connection *connection)
{
    atomic_fetch_add_explicit(&connection->references, 1, memory_order_relaxed);
}

void connection_release(Connection *connection)
{
    ConnectionPool *pool = connection->pool;

    if (atomic_fetch_sub(&connection->references, 1) > 1) {
        return;
    }
    pthread_mutex_lock(&pool->lock);
    list_remove(&connection->membership);
    connection->channel->release(connection->context);
    pool->ended++;
    if (--pool->count == 0) {
        inbox_wake(pool->inbox);
    }
    pthread_mutex_unlock(&pool->lock);

    buffer_free(&connection->reply);
    free(connection->common_name);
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
    const ConnectionPool *pool = connection->pool;

    if (pool->stopping) {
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
    if (pool->calls >= NODE_CALLS_MAX || pool->call_bytes + bytes > NODE_CALL_BYTES_MAX) {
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
        connection->pool->calls++;
        connection->pool->call_bytes += ticket->bytes;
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

    connection->pool->calls--;
    connection->pool->call_bytes -= ticket->bytes;
    free(ticket);
    call_free(call);
    connection_release(connection);
}

/* A call is admitted under the lock, so after a stop it is either counted here or refused. */
bool connection_owes_replies(Connection *connection)
{
    pthread_mutex_lock(&connection->lock);
    bool owes = connection->calls > 0 && !connection->closed &&
                connection->channel->has_room(connection->context);
    pthread_mutex_unlock(&connection->lock);
    return owes;
}

void connection_note_drained(Connection *connection)
{
    connection->stuck_sweeps = 0;
    reconsider_pause(connection);
}

void connection_note_closed(Connection *connection)
{
    connection->closed = true;
    LIST_EACH (node, &connection->tickets) {
        CONTAINER_OF(node, Ticket, membership)->call->abandoned = true;
    }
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

static void sweep_replies(Connection *connection)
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

void connection_sweep(Connection *connection)
{
    pthread_mutex_lock(&connection->lock);
    sweep_replies(connection);
    sweep_upload(connection);
    pthread_mutex_unlock(&connection->lock);
}
