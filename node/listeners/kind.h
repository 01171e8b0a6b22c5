/* A kind of listener, as the server sees it. Each folder here defines one. */
#pragma once

#include "node/listeners/dispatcher.h"
#include "node/runtime/base/credentials.h"
#include "replication/net/network.h"

/* These belong to the core thread, and come in this order. */
typedef struct ListenerKind {
    /* Binds the address that the settings give; nothing is accepted yet. If they give none, or it
     * fails, `*opened` is left alone and nothing follows. After STATUS_UNAVAILABLE it is tried
     * again. The first three outlive the listener. */
    Status (*open)(const Configuration *configuration, const Credentials *credentials,
                   Network *network, void **opened, Error *error);
    /* Accepts clients, and logs where. Left out if the node fails to open. */
    void (*start)(void *listener, Dispatcher *dispatcher);
    /* Closes the socket and every connection. */
    void (*stop)(void *listener);
    /* Once the dispatcher is idle. */
    void (*destroy)(void *listener);
} ListenerKind;
