/* How the listener hands a connection to a version of HTTP.
 *
 * The listener reads the stream, and the protocol writes it. A turn is `receive` for what has come,
 * then client_run and `send` until neither has more to do, then one flush. All of it runs within
 * the stream's events. */
#pragma once

#include "node/listeners/etcd/rpc/client.h"

/* Bounds the requests that are open on all connections together, at about a KiB each. */
#define EXCHANGES_BYTES_MAX (256 * MIB)

/* The other side of a connection. It outlives the protocol's session. */
typedef struct Remote {
    Shared *shared;
    Budget *exchanges;
    Stream *stream;
    /* NULL if it is turned away: then each request is answered with `refusal`. */
    Client *client;
    const Failure *refusal;
    const char *address;
    bool encrypted;
    bool on_loopback; /* the listener is */
} Remote;

/* A session calls stream_establish once the head of its first request has come, or sooner if it
 * has a handshake of its own. Until then a deadline runs, and nothing is sent. The stream's alarm,
 * stream_wake_after, is the session's. */
typedef struct Protocol {
    void *(*open)(const Remote *remote);
    /* After a no, the listener asks again at the end of the turn, and in each later one. */
    bool (*wants_input)(void *session);
    /* Takes all of the bytes, which are borrowed. */
    void (*receive)(void *session, Bytes bytes);
    /* Queues what is ready while the stream has room. True if that may have given an RPC work:
     * then client_run and this are called again. A session that ends the connection flushes the
     * stream and closes it. */
    bool (*send)(void *session);
    /* The node is stopping. At least one more turn follows. May be NULL, as may the next. */
    void (*stop)(void *session);
    /* Whether it holds bytes of responses, for which a stop waits a little. */
    bool (*has_unsent)(void *session);
    /* The stream has closed: closes each exchange, and frees the session. */
    void (*close)(void *session);
} Protocol;

extern const Protocol HTTP1_PROTOCOL;
extern const Protocol HTTP2_PROTOCOL;
