/* From a URL to a connected socket: looks the name up, and tries each of its addresses in turn.
 *
 * It belongs to its loop's thread. */
#pragma once

#include "replication/net/network.h"

typedef struct Dialer Dialer;

typedef struct DialerOptions {
    Network *network;
    Loop *loop;
    Millis lookup_ms;
    Millis connect_ms; /* for each address */
    /* Asks for dialer_advance, on any thread and perhaps under the resolver's lock. */
    void (*wake)(void *owner);
    /* Does so too, and stays the callback of the socket. */
    SocketReady *ready;
    void *owner;
} DialerOptions;

Dialer *dialer_start(const Url *url, const DialerOptions *options);
/* Returns NULL, or why every way has failed. Once `*socket` is set, the caller has taken it over.
 */
MUST_USE const char *dialer_advance(Dialer *dialer, Socket **socket);
/* Unless the connection has proved to be good, the next dial starts with another address. */
void dialer_end(Dialer *dialer, bool was_good);
