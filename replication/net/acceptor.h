/* Listens on every address of a URL's host that belongs to this machine. */
#pragma once

#include "replication/net/transport.h"

typedef struct Acceptor Acceptor;

/* Binds; connections wait until acceptor_start. May block to look a name up. Fails with
 * STATUS_UNAVAILABLE while the name leads to no address of this machine, which may pass, and
 * otherwise with STATUS_USAGE. Messages call the address `shown`. */
MUST_USE Status acceptor_open(const Transport *transport, const Url *url, const char *shown,
                              Acceptor **acceptor, Error *error);

/* These two wait for the loop, so they are not for its own thread. */
void acceptor_start(Acceptor *acceptor, Loop *loop, SocketAccepted *accepted, void *context);
/* Nothing is accepted once it returns. */
void acceptor_close(Acceptor *acceptor);

/* The TCP port that was bound, which tells what port 0 became. */
uint16_t acceptor_port(const Acceptor *acceptor);
bool acceptor_is_on_loopback(const Acceptor *acceptor);
