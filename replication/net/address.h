/* Addresses as sockets take them. */
#pragma once

#include "replication/net/url.h"

#include <netinet/in.h>
#include <sys/socket.h>
#include <sys/un.h>

/* Of one name. */
#define ADDRESSES_MAX 16

typedef union SocketAddress {
    struct sockaddr_un local; /* the largest comes first, so that {0} clears all */
    struct sockaddr_in6 ipv6;
    struct sockaddr_in ipv4;
    struct sockaddr any;
} SocketAddress;

typedef struct Addresses {
    SocketAddress items[ADDRESSES_MAX];
    size_t count;
} Addresses;

typedef struct AddressText {
    char text[128];
} AddressText;

/* The one address of a URL that has a path or a numeric host. False if it has a name. */
bool addresses_parse(const Url *url, Addresses *addresses);
/* Asks the system's resolver, and may block for long. Returns NULL, or why there are none. */
const char *addresses_look_up(const Url *url, Addresses *addresses);
/* The index, or the count if it is not among them. */
size_t addresses_find(const Addresses *addresses, const SocketAddress *address);

socklen_t address_size(const SocketAddress *address);
/* 0 for a path. */
uint16_t address_port(const SocketAddress *address);
void address_set_port(SocketAddress *address, uint16_t port);
bool address_is_loopback(const SocketAddress *address);
/* Such as "127.0.0.1:51234", "[::1]:7400" or "ipc". */
AddressText address_text(const SocketAddress *address);
