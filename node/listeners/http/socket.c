#include "node/listeners/http/socket.h"

#include <errno.h>
#include <netdb.h>
#include <netinet/in.h>
#include <poll.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

static Status refuse_address(const char *address, const char *reason, bool in_use, Error *error)
{
    error_format(error, STATUS_USAGE, "cannot listen for HTTP on %s: %s", address,
                 in_use ? "the address is in use" : reason);
    error_format_hint(error, "%s",
                      in_use ? "stop the program that listens there, or choose another address"
                             : "give an address of this machine that this user may listen on");
    return STATUS_USAGE;
}

static Status resolve(const char *address, struct addrinfo **found, Error *error)
{
    const struct addrinfo hints = {.ai_flags = AI_NUMERICSERV, .ai_socktype = SOCK_STREAM};
    const char *colon = strrchr(address, ':');
    int brackets = address[0] == '[';
    char host[NI_MAXHOST];

    ASSERT(colon != NULL);
    (void)snprintf(host, sizeof host, "%.*s", (int)(colon - address) - 2 * brackets,
                   address + brackets);
    int result = getaddrinfo(host, colon + 1, &hints, found);
    return result == 0 ? STATUS_OK : refuse_address(address, gai_strerror(result), false, error);
}

/* Clients that are given a name try all of its addresses, and IPv4 is the one that is never off. */
static const struct addrinfo *prefer_ipv4(const struct addrinfo *found)
{
    for (const struct addrinfo *each = found; each != NULL; each = each->ai_next) {
        if (each->ai_family == AF_INET) {
            return each;
        }
    }
    return found;
}

/* Returns 0, or the errno. */
static int listen_on(const struct addrinfo *place, int *listening)
{
    const int on = 1;

    *listening = socket(place->ai_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (*listening < 0) {
        return errno;
    }
    if (setsockopt(*listening, SOL_SOCKET, SO_REUSEADDR, &on, sizeof on) == 0 &&
        bind(*listening, place->ai_addr, place->ai_addrlen) == 0 &&
        listen(*listening, SOMAXCONN) == 0) {
        return 0;
    }
    int failure = errno;
    close(*listening);
    return failure;
}

Status http_socket_listen(const char *address, int *listening, Error *error)
{
    struct addrinfo *found;

    TRY(resolve(address, &found, error));
    int failure = listen_on(prefer_ipv4(found), listening);
    freeaddrinfo(found);
    return failure == 0 ? STATUS_OK
                        : refuse_address(address, strerror(failure), failure == EADDRINUSE, error);
}

bool http_socket_is_on_loopback(int listening)
{
    union {
        struct sockaddr_in6 ipv6;
        struct sockaddr_in ipv4;
        struct sockaddr any;
    } address = {0};
    socklen_t size = sizeof address;
    int result = getsockname(listening, &address.any, &size);

    ASSERT(result == 0);
    if (address.any.sa_family == AF_INET6) {
        return IN6_IS_ADDR_LOOPBACK(&address.ipv6.sin6_addr);
    }
    return ntohl(address.ipv4.sin_addr.s_addr) >> IN_CLASSA_NSHIFT == IN_LOOPBACKNET;
}

bool http_socket_has_hung_up(int socket)
{
    struct pollfd watched = {socket, POLLRDHUP};

    return poll(&watched, 1, 0) > 0;
}

SocketName http_socket_name(const struct sockaddr *address)
{
    bool ipv6 = address->sa_family == AF_INET6;
    char host[INET6_ADDRSTRLEN];
    char port[sizeof "65535"];
    SocketName name = {"unknown"};

    if (getnameinfo(address, ipv6 ? sizeof(struct sockaddr_in6) : sizeof(struct sockaddr_in), host,
                    sizeof host, port, sizeof port, NI_NUMERICHOST | NI_NUMERICSERV) == 0) {
        (void)snprintf(name.text, sizeof name.text, ipv6 ? "[%s]:%s" : "%s:%s", host, port);
    }
    return name;
}
