/* A request's way: served where it arrived, or as a call through the core thread and the read
 * threads, and back to its connection. */
#pragma once

#include "node/api/call.h"
#include "node/runtime/base/inbox.h"

typedef struct Executor Executor;
typedef struct Connection Connection;

/* These two are the dispatcher's. They start and end the read threads. */
Executor *executor_create(Inbox *inbox, Service *service);
void executor_destroy(Executor *executor);

/* A listener makes the next calls for one connection one at a time, on any thread. */

/* Once, before any request: the common name of a certificate that the client has shown, and that
 * tls.client_ca has signed. It is copied. NULL or an empty text is none. */
void connection_identify(Connection *connection, const char *common_name);
/* As service_authenticate, for this connection's client. */
MUST_USE Status connection_authenticate(Connection *connection, Bytes map, Error *error);
/* Each request gets one reply, unless the connection closes first. Takes a few milliseconds at
 * most, beyond parsing. */
void connection_serve(Connection *connection, uint64_t tag, Bytes request);
/* The same for a request that the listener has made up itself, and that needs no token. */
void connection_serve_trusted(Connection *connection, uint64_t tag, Bytes request);
/* The same as these two, for a request whose operation the listener has chosen. */
void connection_ask(Connection *connection, uint64_t tag, const Question *question, bool trusted,
                    Bytes request);
/* Answers a request that the listener could not take. */
void connection_refuse(Connection *connection, uint64_t tag, const Error *error);
/* After one or more of the above: hands their calls over in order, and flushes. */
void connection_end_run(Connection *connection);
/* The client has gone. Its reads are abandoned; its writes go on. */
void connection_close(Connection *connection);

/* Any thread. As service_cluster. */
const char *connection_cluster(const Connection *connection);

/* Any thread, before connection_close. */
void connection_drained(Connection *connection);
