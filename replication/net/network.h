/* The threads and the transport that a group of streams shares. It outlives them. */
#pragma once

#include "replication/net/resolver.h"
#include "replication/net/transport.h"

#include <stdatomic.h>

#define NETWORK_LOOPS_MAX 16

typedef struct Network {
    const Transport *transport;
    Resolver *resolver;
    /* Accepts, and runs TLS handshakes, which would hold up the streams that are open. */
    Loop *handshakes;
    Loop *loops[NETWORK_LOOPS_MAX];
    size_t loop_count;
    atomic_size_t streams_made;
} Network;

/* Starts so many loops, up to the limit, and one for handshakes. The name has at most 7 characters.
 * Fails as loop_start does; stop the network whatever it returns. */
MUST_USE Status network_start(Network *network, const Transport *transport, const char *name,
                              size_t loop_count, Error *error);
void network_stop(Network *network);

/* Any thread. The loop for a new stream. */
Loop *network_next_loop(Network *network);

/* How many processors this process may use. */
size_t network_processors(void);
