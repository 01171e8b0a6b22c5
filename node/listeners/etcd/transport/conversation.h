/* The turns of one connection: finds out which version of HTTP it speaks, reads for that, and runs
 * its RPCs. It belongs to the stream's events. */
#pragma once

#include "node/listeners/etcd/transport/protocol.h"

#define NODE_IS_STOPPING "The node is stopping"

/* Starts as zeros, but for the remote. */
typedef struct Conversation {
    Remote remote;
    const Protocol *protocol; /* NULL until the first bytes tell */
    void *session;
    size_t preface_bytes; /* of HTTP/2's, that have come until then */
    bool stopping;
} Conversation;

/* To offer by ALPN. */
extern const char *const CONVERSATION_PROTOCOLS[];

/* The `readable` event. While the node is stopping, it closes the stream once all is sent. */
void conversation_take_turn(Conversation *conversation, bool stopping);
/* In the `closed` event, before client_close. */
void conversation_close(Conversation *conversation);
