/* TLS for the listener's connections: the node's keys, and the pace of handshakes.
 *
 * Left to itself, libmicrohttpd spins on a handshake that waits for its client, and runs all that
 * are ready before it serves anybody else. So a connection is suspended between the steps of its
 * handshake, and a few take a step in each turn. The listener's thread. */
#pragma once

#include "replication/net/loop.h"
#include "replication/net/tls.h"

#include <microhttpd.h>

typedef struct Https Https;
typedef struct HttpsSession HttpsSession;

/* Any thread. `wake` asks for a turn. */
Https *https_create(TlsContext *context, Loop *loop, void (*wake)(void *owner), void *owner);
/* Takes NULL too. */
void https_destroy(Https *https);

/* Before the library runs: resumes a few of the handshakes that can go on. */
void https_begin_turn(Https *https);
/* After it has run, or has been given a connection: suspends those that are not done. */
void https_end_turn(Https *https);
/* Resumes every handshake, to fail. No turn follows. */
void https_stop(Https *https);

/* For a new connection, and for one that the library has closed. */
HttpsSession *https_session_open(Https *https, struct MHD_Connection *http);
void https_session_close(HttpsSession *session);
/* As tls_check_client, once a request has come. A client that is refused is told by an alert, and
 * cut off. */
MUST_USE const char *https_session_check_client(HttpsSession *session, TlsName *name);
