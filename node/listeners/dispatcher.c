#include "node/listeners/dispatcher.h"

#include "node/listeners/connection.h"
#include "wal/base/memory.h"

struct Dispatcher {
    ConnectionPool pool;
    size_t connections_max;
    size_t own_connections; /* under the pool's lock */
    Service *service;
    Executor *executor;
};

Dispatcher *dispatcher_create(Inbox *inbox, Service *service, size_t connections_max)
{
    Dispatcher *dispatcher = NEW(Dispatcher);

    dispatcher->pool.inbox = inbox;
    pthread_mutex_init(&dispatcher->pool.lock, NULL);
    list_init(&dispatcher->pool.connections);
    dispatcher->connections_max = connections_max;
    dispatcher->service = service;
    dispatcher->executor = executor_create(inbox, service);
    return dispatcher;
}

Service *dispatcher_service(const Dispatcher *dispatcher)
{
    return dispatcher->service;
}

Status connection_open(Dispatcher *dispatcher, const Channel *channel, void *context,
                       const char *name, Connection **connection, Error *error)
{
    ConnectionPool *pool = &dispatcher->pool;

    pthread_mutex_lock(&pool->lock);
    bool admitted = pool->count < dispatcher->connections_max + dispatcher->own_connections;
    if (admitted) {
        *connection = connection_create(pool, dispatcher->executor, channel, context, name);
    }
    pthread_mutex_unlock(&pool->lock);
    if (!admitted) {
        return FAIL(error, STATUS_OVERLOADED,
                    "the node has its limit of %zu connections; close some, or raise "
                    "max_connections and the limit on open files",
                    dispatcher->connections_max);
    }
    return STATUS_OK;
}

Connection *connection_open_own(Dispatcher *dispatcher, const Channel *channel, void *context,
                                const char *name)
{
    ConnectionPool *pool = &dispatcher->pool;

    pthread_mutex_lock(&pool->lock);
    dispatcher->own_connections++;
    Connection *connection = connection_create(pool, dispatcher->executor, channel, context, name);
    pthread_mutex_unlock(&pool->lock);
    return connection;
}

uint64_t dispatcher_sweep(Dispatcher *dispatcher)
{
    pthread_mutex_lock(&dispatcher->pool.lock);
    LIST_EACH (node, &dispatcher->pool.connections) {
        connection_sweep(CONTAINER_OF(node, Connection, membership));
    }
    uint64_t ended = dispatcher->pool.ended;
    pthread_mutex_unlock(&dispatcher->pool.lock);
    return ended;
}

void dispatcher_stop(Dispatcher *dispatcher)
{
    dispatcher->pool.stopping = true;
}

bool dispatcher_owes_replies(Dispatcher *dispatcher)
{
    bool owes = false;

    pthread_mutex_lock(&dispatcher->pool.lock);
    LIST_EACH (node, &dispatcher->pool.connections) {
        owes |= connection_owes_replies(CONTAINER_OF(node, Connection, membership));
    }
    pthread_mutex_unlock(&dispatcher->pool.lock);
    return owes;
}

bool dispatcher_is_idle(Dispatcher *dispatcher)
{
    pthread_mutex_lock(&dispatcher->pool.lock);
    bool idle = dispatcher->pool.count == 0;
    pthread_mutex_unlock(&dispatcher->pool.lock);
    return idle;
}

void dispatcher_destroy(Dispatcher *dispatcher)
{
    ASSERT(dispatcher_is_idle(dispatcher) && dispatcher->pool.calls == 0);
    executor_destroy(dispatcher->executor);
    pthread_mutex_destroy(&dispatcher->pool.lock);
    free(dispatcher);
}
