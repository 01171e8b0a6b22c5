#include "replication/net/address.h"

#include <arpa/inet.h>
#include <netdb.h>
#include <stdio.h>
#include <string.h>

bool addresses_parse(const Url *url, Addresses *addresses)
{
    SocketAddress address = {0};

    if (url->scheme == SCHEME_IPC) {
        address.local.sun_family = AF_UNIX;
        memcpy(address.local.sun_path, url->host, sizeof address.local.sun_path - 1);
    } else if (inet_pton(AF_INET, url->host, &address.ipv4.sin_addr) == 1) {
        address.ipv4.sin_family = AF_INET;
    } else if (inet_pton(AF_INET6, url->host, &address.ipv6.sin6_addr) == 1) {
        address.ipv6.sin6_family = AF_INET6;
    } else {
        return false;
    }
    address_set_port(&address, url->port);
    addresses->items[0] = address;
    addresses->count = 1;
    return true;
}

static void add_address(Addresses *addresses, const struct addrinfo *found, uint16_t port)
{
    SocketAddress address = {0};

    if (addresses->count < ADDRESSES_MAX &&
        (found->ai_family == AF_INET || found->ai_family == AF_INET6)) {
        memcpy(&address, found->ai_addr, found->ai_addrlen);
        address_set_port(&address, port);
        if (addresses_find(addresses, &address) == addresses->count) {
            addresses->items[addresses->count++] = address;
        }
    }
}

const char *addresses_look_up(const Url *url, Addresses *addresses)
{
    const struct addrinfo hints = {.ai_socktype = SOCK_STREAM};
    struct addrinfo *found = NULL;
    int result = getaddrinfo(url->host, NULL, &hints, &found);

    addresses->count = 0;
    if (result != 0) {
        return gai_strerror(result);
    }
    for (const struct addrinfo *each = found; each != NULL; each = each->ai_next) {
        add_address(addresses, each, url->port);
    }
    freeaddrinfo(found);
    return addresses->count > 0 ? NULL : gai_strerror(EAI_NODATA);
}

size_t addresses_find(const Addresses *addresses, const SocketAddress *address)
{
    size_t index = 0;

    while (index < addresses->count &&
           memcmp(&addresses->items[index].any, &address->any, address_size(address)) != 0) {
        index++;
    }
    return index;
}

socklen_t address_size(const SocketAddress *address)
{
    switch (address->any.sa_family) {
    case AF_INET:
        return sizeof address->ipv4;
    case AF_INET6:
        return sizeof address->ipv6;
    default:
        return sizeof address->local;
    }
}

uint16_t address_port(const SocketAddress *address)
{
    switch (address->any.sa_family) {
    case AF_INET:
        return ntohs(address->ipv4.sin_port);
    case AF_INET6:
        return ntohs(address->ipv6.sin6_port);
    default:
        return 0;
    }
}

void address_set_port(SocketAddress *address, uint16_t port)
{
    if (address->any.sa_family == AF_INET) {
        address->ipv4.sin_port = htons(port);
    } else if (address->any.sa_family == AF_INET6) {
        address->ipv6.sin6_port = htons(port);
    }
}

bool address_is_loopback(const SocketAddress *address)
{
    switch (address->any.sa_family) {
    case AF_INET:
        return ntohl(address->ipv4.sin_addr.s_addr) >> IN_CLASSA_NSHIFT == IN_LOOPBACKNET;
    case AF_INET6:
        return IN6_IS_ADDR_LOOPBACK(&address->ipv6.sin6_addr);
    default:
        return address->any.sa_family == AF_UNIX;
    }
}

AddressText address_text(const SocketAddress *address)
{
    AddressText name = {"unknown"};
    char host[2 * INET6_ADDRSTRLEN];

    if (address->any.sa_family == AF_UNIX) {
        return (AddressText){"ipc"};
    }
    if (getnameinfo(&address->any, address_size(address), host, sizeof host, NULL, 0,
                    NI_NUMERICHOST) == 0) {
        (void)snprintf(name.text, sizeof name.text,
                       address->any.sa_family == AF_INET6 ? "[%s]:%u" : "%s:%u", host,
                       address_port(address));
    }
    return name;
}
