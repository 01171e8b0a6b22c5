/* The kernel's sockets, on a loop's epoll. */
#include "replication/net/transport.h"
#include "wal/base/memory.h"

#include <netinet/tcp.h>
#include <stdatomic.h>
#include <sys/stat.h>
#include <unistd.h>

#define KEEPALIVE_IDLE_SECONDS 30
#define KEEPALIVE_INTERVAL_SECONDS 10
/* Covers keepalives, unacknowledged bytes and a window that stays shut. */
#define SILENCE_MS_MAX 90000
/* Few, so that a flood of new connections leaves the loop time for those that it has. */
#define ACCEPTS_PER_TURN 4
/* With no descriptor left, an accept fails at once for as long as a connection waits. */
#define ACCEPT_RETRY_MS 50
#define INPUT_EVENTS (EPOLLIN | EPOLLRDHUP | EPOLLET)

typedef struct KernelSocket {
    Socket socket;
    LoopWatch watch;
    Loop *loop; /* NULL until it is watched */
    SocketReady *ready;
    void *owner;
    bool connecting;
    bool watches_output;
    atomic_bool readable;    /* a read may find something */
    atomic_uint seen_events; /* all that have ever been reported */
} KernelSocket;

typedef struct KernelPort {
    Port port;
    LoopWatch watch;
    LoopTimer rest;
    Loop *loop; /* NULL until it accepts */
    SocketAccepted *accepted;
    void *context;
} KernelPort;

static KernelSocket *kernel_socket(Socket *socket)
{
    return CONTAINER_OF(socket, KernelSocket, socket);
}

static int open_descriptor(const SocketAddress *address)
{
    return socket(address->any.sa_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
}

static void set_option(int descriptor, int level, int option, int value)
{
    (void)setsockopt(descriptor, level, option, &value, sizeof value);
}

static KernelSocket *wrap(int descriptor, const SocketAddress *remote)
{
    KernelSocket *wrapped = NEW(KernelSocket);

    if (remote->any.sa_family != AF_UNIX) {
        set_option(descriptor, IPPROTO_TCP, TCP_NODELAY, 1);
        set_option(descriptor, SOL_SOCKET, SO_KEEPALIVE, 1);
        set_option(descriptor, IPPROTO_TCP, TCP_KEEPIDLE, KEEPALIVE_IDLE_SECONDS);
        set_option(descriptor, IPPROTO_TCP, TCP_KEEPINTVL, KEEPALIVE_INTERVAL_SECONDS);
        set_option(descriptor, IPPROTO_TCP, TCP_USER_TIMEOUT, SILENCE_MS_MAX);
    }
    wrapped->socket.transport = &KERNEL_TRANSPORT;
    wrapped->watch.descriptor = descriptor;
    return wrapped;
}

static int connect_socket(const SocketAddress *address, Socket **socket)
{
    int descriptor = open_descriptor(address);

    if (descriptor < 0) {
        return errno;
    }
    int failure = connect(descriptor, &address->any, address_size(address)) == 0 ? 0 : errno;
    if (failure != 0 && failure != EINPROGRESS) {
        close(descriptor);
        return failure;
    }
    KernelSocket *wrapped = wrap(descriptor, address);

    wrapped->connecting = failure == EINPROGRESS;
    *socket = &wrapped->socket;
    return 0;
}

static void on_socket_ready(LoopWatch *watch, uint32_t events)
{
    KernelSocket *own = CONTAINER_OF(watch, KernelSocket, watch);

    own->seen_events |= events;
    if (events != EPOLLOUT) {
        own->readable = true;
    }
    own->ready(own->owner);
}

/* Output is watched only once it must be: a local socket reports every read of the other side. */
static int watch_socket(Socket *socket, Loop *loop, SocketReady *ready, void *owner)
{
    KernelSocket *own = kernel_socket(socket);

    own->watch.ready = on_socket_ready;
    own->loop = loop;
    own->ready = ready;
    own->owner = owner;
    own->watches_output = own->connecting;
    return loop_watch(loop, &own->watch, INPUT_EVENTS | (own->connecting ? EPOLLOUT : 0));
}

static int check_socket(Socket *socket)
{
    KernelSocket *own = kernel_socket(socket);
    uint32_t events = own->seen_events;
    int failure = 0;
    socklen_t size = sizeof failure;

    if ((events & (EPOLLERR | EPOLLHUP)) == 0) {
        return own->connecting && events == 0 ? EINPROGRESS : 0;
    }
    (void)getsockopt(own->watch.descriptor, SOL_SOCKET, SO_ERROR, &failure, &size);
    return failure != 0 ? failure : EPIPE;
}

/* A short read has emptied the socket, which saves the call that would say so. But an end that
 * came with the last bytes has no event of its own. */
static int read_socket(Socket *socket, uint8_t *space, size_t size, size_t *count)
{
    KernelSocket *own = kernel_socket(socket);

    *count = 0;
    if (!atomic_exchange(&own->readable, false)) {
        return 0;
    }
    ssize_t result = recv(own->watch.descriptor, space, size, 0);
    if (result < 0 && errno == EAGAIN) {
        return 0;
    }
    if ((size_t)result == size || (own->seen_events & (EPOLLRDHUP | EPOLLHUP | EPOLLERR)) != 0) {
        own->readable = true;
    }
    if (result <= 0) {
        return result == 0 ? EPIPE : errno;
    }
    *count = (size_t)result;
    return 0;
}

static int write_socket(Socket *socket, Bytes bytes, size_t *count)
{
    KernelSocket *own = kernel_socket(socket);
    ssize_t result = send(own->watch.descriptor, bytes.data, bytes.size, MSG_NOSIGNAL);

    *count = result < 0 ? 0 : (size_t)result;
    if (result < 0 && errno != EAGAIN) {
        /* The loop may not have heard yet of the last bytes before the end. */
        own->seen_events |= EPOLLERR;
        own->readable = true;
        return errno;
    }
    if (result >= 0 || own->watches_output) {
        return 0;
    }
    own->watches_output = true;
    return loop_rewatch(own->loop, &own->watch, INPUT_EVENTS | EPOLLOUT);
}

int kernel_socket_detach(Socket *socket)
{
    int descriptor = kernel_socket(socket)->watch.descriptor;

    free(kernel_socket(socket));
    return descriptor;
}

static void close_socket(Socket *socket)
{
    KernelSocket *own = kernel_socket(socket);

    if (own->loop != NULL) {
        loop_unwatch(own->loop, &own->watch);
    }
    /* A forked child may hold the descriptor too. */
    shutdown(own->watch.descriptor, SHUT_WR);
    close(kernel_socket_detach(socket));
}

/* Whether the path is a socket that a dead process has left. */
static bool is_stale(const SocketAddress *address)
{
    Socket *socket = NULL;
    int failure = connect_socket(address, &socket);

    if (socket != NULL) {
        close_socket(socket);
    }
    return failure == ECONNREFUSED;
}

/* The node's group may connect whatever the umask, so the directory decides who reaches it. */
static bool bind_path(int descriptor, const SocketAddress *address)
{
    const char *path = address->local.sun_path;
    struct stat file;

    if (is_stale(address)) {
        unlink(path);
    }
    return bind(descriptor, &address->any, address_size(address)) == 0 && stat(path, &file) == 0 &&
           chmod(path, (file.st_mode & ACCESSPERMS) | S_IRGRP | S_IWGRP) == 0;
}

static bool bind_number(int descriptor, SocketAddress *address)
{
    socklen_t size = address_size(address);

    set_option(descriptor, SOL_SOCKET, SO_REUSEADDR, 1);
    return bind(descriptor, &address->any, size) == 0 &&
           getsockname(descriptor, &address->any, &size) == 0;
}

static int bind_port(const SocketAddress *address, Port **port)
{
    SocketAddress bound = *address;
    int descriptor = open_descriptor(address);

    if (descriptor < 0) {
        return errno;
    }
    if (!(bound.any.sa_family == AF_UNIX ? bind_path(descriptor, &bound)
                                         : bind_number(descriptor, &bound)) ||
        listen(descriptor, SOMAXCONN) != 0) {
        int failure = errno;

        close(descriptor);
        return failure;
    }
    KernelPort *own = NEW(KernelPort);

    own->port.address = bound;
    own->watch.descriptor = descriptor;
    *port = &own->port;
    return 0;
}

static void on_port_ready(LoopWatch *watch, uint32_t events)
{
    KernelPort *own = CONTAINER_OF(watch, KernelPort, watch);

    (void)events;
    for (size_t i = 0; i < ACCEPTS_PER_TURN; i++) {
        SocketAddress remote = {0};
        socklen_t size = sizeof remote;
        int descriptor =
            accept4(watch->descriptor, &remote.any, &size, SOCK_NONBLOCK | SOCK_CLOEXEC);

        if (descriptor >= 0) {
            own->accepted(own->context, &wrap(descriptor, &remote)->socket, &remote);
        } else if (errno == EAGAIN) {
            return;
        } else if (errno != ECONNABORTED) {
            loop_unwatch(own->loop, watch);
            loop_arm(own->loop, &own->rest, ACCEPT_RETRY_MS);
            return;
        }
    }
}

static void watch_port(LoopTimer *rest)
{
    KernelPort *own = CONTAINER_OF(rest, KernelPort, rest);

    if (loop_watch(own->loop, &own->watch, EPOLLIN) != 0) {
        loop_arm(own->loop, rest, ACCEPT_RETRY_MS);
    }
}

static void accept_on_port(Port *port, Loop *loop, SocketAccepted *accepted, void *context)
{
    KernelPort *own = CONTAINER_OF(port, KernelPort, port);

    own->watch.ready = on_port_ready;
    own->rest.expired = watch_port;
    own->loop = loop;
    own->accepted = accepted;
    own->context = context;
    watch_port(&own->rest);
}

static void unbind_port(Port *port)
{
    KernelPort *own = CONTAINER_OF(port, KernelPort, port);

    if (own->loop != NULL) {
        loop_disarm(&own->rest);
        loop_unwatch(own->loop, &own->watch);
    }
    if (port->address.any.sa_family == AF_UNIX) {
        unlink(port->address.local.sun_path);
    }
    close(own->watch.descriptor);
    free(own);
}

const Transport KERNEL_TRANSPORT = {
    .bind = bind_port,
    .accept = accept_on_port,
    .unbind = unbind_port,
    .connect = connect_socket,
    .watch = watch_socket,
    .check = check_socket,
    .read = read_socket,
    .write = write_socket,
    .close = close_socket,
};
