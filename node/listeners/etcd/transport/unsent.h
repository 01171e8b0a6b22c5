/* The bytes of one response's body that have yet to be passed on to the stream. Their client is
 * charged for them. */
#pragma once

#include "node/listeners/etcd/rpc/client.h"

typedef struct Unsent {
    Client *client; /* may be NULL */
    size_t bytes;
    Buffer first;
    size_t taken;    /* of `first` */
    size_t returned; /* of those, to the system and the client's account */
    List later;
} Unsent;

void unsent_init(Unsent *unsent, Client *client);
void unsent_free(Unsent *unsent);

/* Takes the bytes over, and leaves the buffer empty. */
void unsent_add(Unsent *unsent, Buffer *part);
/* The next bytes that lie together; empty only if none are left. */
Bytes unsent_next(const Unsent *unsent);
void unsent_take(Unsent *unsent, size_t count);
