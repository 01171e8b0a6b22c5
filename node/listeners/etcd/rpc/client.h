/* One connection, as its RPCs see it: the dispatcher's connection, the replies that other threads
 * leave for it, and the bytes that it holds.
 *
 * A transport's `readable` event is a turn. It hands what it has read to RPCs, calls client_run,
 * and then writes what they have sent. Unless noted, all of this belongs to that thread. */
#pragma once

#include "node/listeners/etcd/rpc/failure.h"
#include "node/listeners/etcd/rpc/shared.h"
#include "replication/net/stream.h"

typedef struct Client Client;

/* For the stream's options. */
#define CLIENT_ROOM_BYTES (1 * MIB)

/* Any thread. Fails as connection_open does. On success it takes over the hold on the stream, which
 * has not been started. The name is copied. */
MUST_USE Status client_open(Shared *shared, Stream *stream, const char *name, Client **client,
                            Error *error);
/* In the first turn: takes the name in the client's certificate. */
void client_identify(Client *client);
/* In the stream's `closed` event, after rpc_close for each RPC. The client goes once it has nothing
 * in flight, and no method gets an event from now on but `release`. */
void client_close(Client *client);

/* Runs the methods until none has anything left to do. Call it again if writing has made room, or
 * has closed an RPC: it is cheap when there is nothing to do. */
void client_run(Client *client);
/* In the stream's `drained` event. */
void client_drained(Client *client);

/* Whether a request with this token, which may be empty, could be admitted. It spares receiving a
 * stranger's large message. */
const Failure *client_authenticate(Client *client, Bytes token);

/* Accounts for bytes of requests that are not whole yet. False, with nothing taken, if the client
 * or all clients together hold too many: answer FAILURE_TOO_MANY_REQUESTS. A client that holds many
 * and gets no further is dropped. */
bool client_reserve(Client *client, size_t bytes);
void client_unreserve(Client *client, size_t bytes);

/* Any thread. Accounts for bytes of responses. While a client holds many, its RPCs take no further
 * message and have no room; if it stays so while the listener is congested, it is dropped. */
void client_charge(Client *client, size_t bytes);
void client_discharge(Client *client, size_t bytes);

/* Any thread. Accounts for what a stream keeps until its client says otherwise, such as a watcher.
 * False, with nothing taken, if the client or all clients together keep too much. */
bool client_keep(Client *client, size_t bytes);
void client_unkeep(Client *client, size_t bytes);
