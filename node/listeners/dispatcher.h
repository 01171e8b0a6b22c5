/* What every door does between a request's bytes and its reply's.
 *
 * A door opens a Connection for each client, and hands it requests. The dispatcher serves them,
 * takes calls to the core thread and long reads to threads of their own, and keeps all of it within
 * bounds: a read runs only when its connection has room for the reply, a connection with too much
 * under way is not read, and a node with too much under way answers `overloaded`. */
#pragma once

#include "node/api/call.h"
#include "node/runtime/base/inbox.h"

typedef struct Dispatcher Dispatcher;
typedef struct Connection Connection;

/* A door's side of a connection. These are called on any thread, perhaps under the connection's
 * lock, and also after connection_close: they neither block nor call back. */
typedef struct Channel {
    /* Copies the reply to the request with this tag. A flush follows. */
    void (*reply)(void *context, uint64_t tag, Bytes reply);
    void (*flush)(void *context);
    /* Whether the client is taking its replies. After a no, call connection_drained when it is. */
    bool (*has_room)(void *context);
    /* Whether all of the door's clients together leave too many replies untaken. */
    bool (*is_congested)(void *context);
    /* What has come of a large request that is not whole yet, or 0. NULL for a door that times
     * its clients itself. */
    size_t (*partial_bytes)(void *context);
    /* Stop and go for requests. `pause` is called only within connection_serve. */
    void (*pause)(void *context);
    void (*resume)(void *context);
    /* Drops the client; connection_close is to follow. */
    void (*drop)(void *context);
    /* The last call: the connection is closed, and has nothing under way. */
    void (*release)(void *context);
} Channel;

/* These six belong to the core thread. */
Dispatcher *dispatcher_create(Inbox *inbox, Service *service, size_t connections_max);
/* Once a second: deals with connections that are stuck. */
void dispatcher_sweep(Dispatcher *dispatcher);
/* From now on a request that would have to wait is answered `unavailable` where it arrives. */
void dispatcher_stop(Dispatcher *dispatcher);
/* Whether a client that takes its replies has yet to be given one. After dispatcher_stop, a no is
 * final for all such clients. */
bool dispatcher_owes_replies(Dispatcher *dispatcher);
/* True when every connection has been released. The core thread is woken then. */
bool dispatcher_is_idle(Dispatcher *dispatcher);
void dispatcher_destroy(Dispatcher *dispatcher);

/* Any thread. Fails with STATUS_OVERLOADED at the limit. The name lasts until `release`. */
MUST_USE Status connection_open(Dispatcher *dispatcher, const Channel *channel, void *context,
                                const char *name, Connection **connection, Error *error);

/* A door makes the next five calls for one connection one at a time, on any thread. */

/* Each request gets one reply, unless the connection closes first. Takes a few milliseconds at
 * most, beyond parsing. */
void connection_serve(Connection *connection, uint64_t tag, Bytes request);
/* The same for a request that the door has made up itself, and that needs no token. */
void connection_serve_trusted(Connection *connection, uint64_t tag, Bytes request);
/* Answers a request that the door could not take. */
void connection_refuse(Connection *connection, uint64_t tag, const Error *error);
/* After one or more of the above: hands their calls over in order, and flushes. */
void connection_end_run(Connection *connection);
/* The client has gone. Its reads are abandoned; its writes go on. */
void connection_close(Connection *connection);

/* Any thread, before connection_close. */
void connection_drained(Connection *connection);
