/* The little that the listener does with sockets itself. */
#pragma once

#include "wal/base/error.h"

#include <sys/socket.h>

typedef struct SocketName {
    char text[64];
} SocketName;

/* The address is a checked HOST:PORT. Fails with STATUS_USAGE. May block to resolve a name. */
MUST_USE Status http_socket_listen(const char *address, int *listening, Error *error);
bool http_socket_is_on_loopback(int listening);
/* Whether the other side has closed, if only its sending half. */
bool http_socket_has_hung_up(int socket);
/* Such as "127.0.0.1:51234". */
SocketName http_socket_name(const struct sockaddr *address);
