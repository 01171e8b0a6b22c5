/* Accepts links. */
#pragma once

#include "replication/link/link.h"

typedef struct LinkListener LinkListener;

/* Returns the owner of a new link's events, or NULL to drop it with none. It runs before the
 * handshake, and must not block. */
typedef void *LinkAccept(void *context, Link *link);

/* Binds the address, or fails as acceptor_open does. Connections wait until link_listener_start.
 * May block to look a name up. */
MUST_USE Status link_listen(const char *url, const LinkOptions *options, LinkListener **listener,
                            Error *error);
/* The TCP port that was bound, which tells what port 0 became. */
uint16_t link_listener_port(const LinkListener *listener);

/* These two are not for use in a callback. */

void link_listener_start(LinkListener *listener, LinkAccept *accept, void *context);
/* Closes the listener and its links, waits for their `closed` events, and frees it. */
void link_listener_close(LinkListener *listener);
