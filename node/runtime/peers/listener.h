/* The links that peers dial to this node, and their messages on the way to the replica. */
#pragma once

#include "node/runtime/peers/peers.h"

typedef struct PeerListener PeerListener;

/* Binds the address; nothing is accepted yet. Fails as link_listen does. */
MUST_USE Status peer_listener_open(const char *url, const PeerSelf *self, PeerListener **listener,
                                   Error *error);

/* The rest belongs to the core thread. */

void peer_listener_start(PeerListener *listener, Inbox *inbox, Peers *peers, Replica *replica);
/* Once a second: closes the links that have long been silent, and those of rivals. */
void peer_listener_sweep(PeerListener *listener);
/* Closes every link, and tells the replica nothing more. */
void peer_listener_stop(PeerListener *listener);
/* After the stop, and one more turn. */
void peer_listener_destroy(PeerListener *listener);
