/* The connections of all listeners together.
 *
 * A listener opens a Connection here for each client, and hands it requests as executor.h says. All
 * of it stays within bounds: a read runs only when its connection has room for the reply, a
 * connection with too much in flight is not read, and a node with too much in flight answers
 * `overloaded`. */
#pragma once

#include "node/listeners/channel.h"
#include "node/listeners/executor.h"

/* Past the connection limit, a listener keeps so many clients until they can be told why. */
#define TURNED_AWAY_MAX 32

typedef struct Dispatcher Dispatcher;

/* These six belong to the core thread. */
Dispatcher *dispatcher_create(Inbox *inbox, Service *service, size_t connections_max);
/* Once a second: deals with connections that are stuck. Returns how many have ever ended. */
uint64_t dispatcher_sweep(Dispatcher *dispatcher);
/* From now on a request that would have to wait is answered `unavailable` where it arrives. */
void dispatcher_stop(Dispatcher *dispatcher);
/* Whether a client that takes its replies has yet to be given one. After dispatcher_stop, a no is
 * final for all such clients. */
bool dispatcher_owes_replies(Dispatcher *dispatcher);
/* True when every connection has been released. The core thread is woken then. */
bool dispatcher_is_idle(Dispatcher *dispatcher);
void dispatcher_destroy(Dispatcher *dispatcher);

/* Any thread. */
Service *dispatcher_service(const Dispatcher *dispatcher);
/* Any thread. Fails with STATUS_OVERLOADED at the limit. The name lasts until `release`. */
MUST_USE Status connection_open(Dispatcher *dispatcher, const Channel *channel, void *context,
                                const char *name, Connection **connection, Error *error);
/* Any thread. A listener's own, which it keeps until it stops. It takes no client's place. */
Connection *connection_open_own(Dispatcher *dispatcher, const Channel *channel, void *context,
                                const char *name);
