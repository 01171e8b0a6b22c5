/* How replies, and stop and go, reach a client in its listener's own protocol. */
#pragma once

#include "wal/base/bytes.h"

/* A listener is congested while its clients together leave this much untaken. */
#define UNREAD_REPLY_BYTES_MAX (256 * MIB)

/* A listener's side of a connection. These are called on any thread, perhaps under the connection's
 * lock, and also after connection_close: they neither block nor call back. */
typedef struct Channel {
    /* Copies the reply to the request with this tag. A flush follows. */
    void (*reply)(void *context, uint64_t tag, Bytes reply);
    void (*flush)(void *context);
    /* Whether the client is taking its replies. After a no, call connection_drained when it is. */
    bool (*has_room)(void *context);
    /* Whether all of the listener's clients together leave too many replies untaken. */
    bool (*is_congested)(void *context);
    /* What has come of a large request that is not whole yet, or 0. NULL for a listener that times
     * its clients itself. */
    size_t (*partial_bytes)(void *context);
    /* Stop and go for requests. `pause` is called only within connection_serve. */
    void (*pause)(void *context);
    void (*resume)(void *context);
    /* Drops the client; connection_close is to follow. */
    void (*drop)(void *context);
    /* The last call: the connection is closed, and has nothing in flight. */
    void (*release)(void *context);
} Channel;
