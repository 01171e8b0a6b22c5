#include "replication/net/network.h"

#include <sched.h>
#include <stdio.h>

Status network_start(Network *network, const Transport *transport, const char *name,
                     size_t loop_count, Error *error)
{
    char handshakes[16];

    *network = (Network){.transport = transport, .resolver = resolver_create()};
    (void)snprintf(handshakes, sizeof handshakes, "%s accept", name);
    TRY(loop_start(handshakes, &network->handshakes, error));
    for (; network->loop_count < min_u64(loop_count, NETWORK_LOOPS_MAX); network->loop_count++) {
        TRY(loop_start(name, &network->loops[network->loop_count], error));
    }
    return STATUS_OK;
}

void network_stop(Network *network)
{
    if (network->handshakes != NULL) {
        loop_stop(network->handshakes);
    }
    for (size_t i = 0; i < network->loop_count; i++) {
        loop_stop(network->loops[i]);
    }
    if (network->resolver != NULL) {
        resolver_destroy(network->resolver);
    }
}

Loop *network_next_loop(Network *network)
{
    return network->loops[network->streams_made++ % network->loop_count];
}

size_t network_processors(void)
{
    cpu_set_t allowed;

    return sched_getaffinity(0, sizeof allowed, &allowed) == 0 ? (size_t)CPU_COUNT(&allowed)
                                                               : NETWORK_LOOPS_MAX;
}
