/* The door for clients that speak HTTP: libmicrohttpd on one thread, joined to the dispatcher. */
#pragma once

#include "node/listeners/dispatcher.h"
#include "node/security/certificates.h"

typedef struct HttpDoor HttpDoor;

/* Binds HOST:PORT; nothing is accepted yet. Unless the pair is empty the door speaks HTTPS, and
 * the pair outlives it. */
MUST_USE Status http_door_open(const char *address, const KeyPair *tls, HttpDoor **door,
                               Error *error);
void http_door_start(HttpDoor *door, Dispatcher *dispatcher);
/* Sends the replies that are at hand, then closes the listener and every connection. */
void http_door_stop(HttpDoor *door);
/* After the stop, once the dispatcher is idle. */
void http_door_destroy(HttpDoor *door);
