/* What carries a connection's bytes: the kernel's sockets for clients, nng's streams for peers.
 *
 * Both look like a non-blocking socket with edge-triggered readiness. Functions that return an int
 * return 0 or an errno, and the end of the stream is EPIPE. One read and one write may run at the
 * same time, on any threads. */
#pragma once

#include "replication/net/address.h"
#include "replication/net/loop.h"
#include "wal/base/bytes.h"

#include <errno.h>

typedef struct Transport Transport;

/* Each transport's sockets and ports begin with these. */
typedef struct Socket {
    const Transport *transport;
} Socket;

typedef struct Port {
    SocketAddress address; /* with the port number that was bound */
} Port;

/* Something may have changed since a read or a write moved nothing. It runs on the loop's thread or
 * on one of the transport's. */
typedef void SocketReady(void *owner);
/* Takes the socket over. Runs where SocketReady does, for one port one at a time. */
typedef void SocketAccepted(void *context, Socket *socket, const SocketAddress *remote);

struct Transport {
    int (*bind)(const SocketAddress *address, Port **port);
    /* These two belong to the loop's thread, if the port has been given one. Accepting outlasts
     * every failure, such as a lack of descriptors. */
    void (*accept)(Port *port, Loop *loop, SocketAccepted *accepted, void *context);
    void (*unbind)(Port *port);

    /* Makes a socket that connects once it is watched. */
    int (*connect)(const SocketAddress *address, Socket **socket);
    /* On the loop's thread, before anything else is done with the socket. */
    int (*watch)(Socket *socket, Loop *loop, SocketReady *ready, void *owner);
    /* EINPROGRESS while it connects; later, whether it is known to be broken. */
    int (*check)(Socket *socket);
    int (*read)(Socket *socket, uint8_t *space, size_t size, size_t *count);
    int (*write)(Socket *socket, Bytes bytes, size_t *count);
    /* On the loop's thread, if it is watched. Waits for a `ready` that runs elsewhere. */
    void (*close)(Socket *socket);
};

/* Its TCP connections end 90 s after the other host last answered. */
extern const Transport KERNEL_TRANSPORT;
/* In a library of its own. nng's threads do not survive a fork. */
extern const Transport NNG_TRANSPORT;

/* Frees a socket of KERNEL_TRANSPORT that is not watched, and returns its descriptor. */
int kernel_socket_detach(Socket *socket);

/* A phrase such as "Connection refused", or NULL for 0. */
static inline const char *transport_describe(int failure)
{
    if (failure == 0) {
        return NULL;
    }
    return failure == EPIPE ? "Closed by the other side" : strerror(failure);
}
