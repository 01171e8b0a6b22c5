/* The door for clients that speak the wire protocol: links, joined to the dispatcher. */
#pragma once

#include "node/listeners/dispatcher.h"

typedef struct LinkDoor LinkDoor;
struct nng_tls_config;

/* Binds the address; nothing is accepted yet. */
MUST_USE Status link_door_open(const char *url, struct nng_tls_config *tls, LinkDoor **door,
                               Error *error);
void link_door_start(LinkDoor *door, Dispatcher *dispatcher);
/* Closes the listener and every connection. */
void link_door_stop(LinkDoor *door);
/* After the stop, once the dispatcher is idle. */
void link_door_destroy(LinkDoor *door);
