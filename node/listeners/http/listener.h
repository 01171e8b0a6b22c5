/* The listener for clients that speak HTTP: libmicrohttpd on one thread, joined to the dispatcher.
 * With a certificate it speaks HTTPS. Its stop first sends the replies that are at hand. */
#pragma once

#include "node/listeners/kind.h"

extern const ListenerKind HTTP_LISTENER;
