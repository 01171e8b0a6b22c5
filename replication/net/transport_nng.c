/* nng's plain streams. nng is given only numeric addresses, and its TLS and timers go unused.
 *
 * nng completes operations where a socket reports readiness. So one receive is kept in flight, into
 * a buffer that reads then empty; and a write that cannot go on leaves a few bytes in flight, whose
 * completion says that there is room again. */
#include "replication/net/transport.h"
#include "wal/base/memory.h"

#include <netdb.h>
#include <nng/nng.h>
#include <pthread.h>
#include <stdio.h>

#define INPUT_BYTES (256 * KIB)
#define PROBE_BYTES (4 * KIB)
/* With no descriptor left, an accept fails at once for as long as a connection waits. */
#define ACCEPT_RETRY_MS 50

typedef struct NngSocket {
    Socket socket;
    SocketReady *ready;
    void *owner;
    nng_stream_dialer *dialer; /* NULL if it was accepted */
    nng_aio *dial;
    nng_aio *receive;
    nng_aio *send;
    nng_aio *attempt; /* a send with no callback */
    uint8_t *input;
    uint8_t probe[PROBE_BYTES];

    /* Guards the rest. Every operation starts under it, and none after a failure or the close:
     * nng never completes one that starts on a closed stream. */
    pthread_mutex_t lock;
    nng_stream *stream;
    int failure;
    bool receiving;
    Bytes unread; /* of `input` */
    Bytes unsent; /* of `probe` */
} NngSocket;

typedef struct NngPort {
    Port port;
    nng_stream_listener *listener;
    nng_aio *accepting;
    nng_aio *resting;
    SocketAccepted *accepted;
    void *context;
    pthread_mutex_t lock; /* operations start under it */
    bool closed;
} NngPort;

typedef struct NngUrl {
    char text[sizeof "ipc://" + sizeof(AddressText)];
} NngUrl;

static int errno_of(int result)
{
    /* nng reports EPIPE as NNG_ECLOSED, so that code never means that this side has closed. */
    static const int pairs[][2] = {
        {0, 0},
        {NNG_ECLOSED, EPIPE},
        {NNG_ECONNSHUT, EPIPE},
        {NNG_ECONNREFUSED, ECONNREFUSED},
        {NNG_ECONNRESET, ECONNRESET},
        {NNG_ECONNABORTED, ECONNABORTED},
        {NNG_ETIMEDOUT, ETIMEDOUT},
        {NNG_EUNREACHABLE, EHOSTUNREACH},
        {NNG_EADDRINUSE, EADDRINUSE},
        {NNG_EADDRINVAL, EADDRNOTAVAIL},
        {NNG_ENOTSUP, EAFNOSUPPORT},
        /* Its lookup of a numeric IPv6 address fails on a machine that has none but ::1. */
        {NNG_ESYSERR + EAI_ADDRFAMILY, EAFNOSUPPORT},
        {NNG_EPERM, EACCES},
        {NNG_ENOENT, ENOENT},
        {NNG_ENOFILES, EMFILE},
        {NNG_ENOMEM, ENOMEM},
        {NNG_EINVAL, EINVAL},
    };

    for (size_t i = 0; i < COUNT_OF(pairs); i++) {
        if (pairs[i][0] == result) {
            return pairs[i][1];
        }
    }
    return (result & NNG_ESYSERR) != 0 ? result & ~NNG_ESYSERR : EIO;
}

static NngUrl url_of(const SocketAddress *address)
{
    NngUrl url;

    if (address->any.sa_family == AF_UNIX) {
        (void)snprintf(url.text, sizeof url.text, "ipc://%s", address->local.sun_path);
    } else {
        (void)snprintf(url.text, sizeof url.text, "tcp://%s", address_text(address).text);
    }
    return url;
}

static nng_aio *create_aio(void (*callback)(void *), void *argument)
{
    nng_aio *aio = NULL;
    int result = nng_aio_alloc(&aio, callback, argument);

    ASSERT(result == 0);
    return aio;
}

static NngSocket *own_socket(Socket *socket)
{
    return CONTAINER_OF(socket, NngSocket, socket);
}

static void take_stream(NngSocket *own, nng_stream *stream)
{
    /* These fail for ipc://, and if the connection is gone, which a read will find. */
    (void)nng_stream_set_bool(stream, NNG_OPT_TCP_NODELAY, true);
    (void)nng_stream_set_bool(stream, NNG_OPT_TCP_KEEPALIVE, true);
    own->stream = stream;
}

/* Releases the lock. */
static void report(NngSocket *own, nng_aio *completed)
{
    if (own->failure == 0) {
        own->failure = errno_of(nng_aio_result(completed));
    }
    pthread_mutex_unlock(&own->lock);
    own->ready(own->owner);
}

static void start_send(NngSocket *own, nng_aio *aio, Bytes bytes)
{
    nng_iov rest = {(void *)bytes.data, bytes.size};

    (void)nng_aio_set_iov(aio, 1, &rest);
    nng_stream_send(own->stream, aio);
}

static void on_dialed(void *argument)
{
    NngSocket *own = argument;

    pthread_mutex_lock(&own->lock);
    if (nng_aio_result(own->dial) == 0) {
        take_stream(own, nng_aio_get_output(own->dial, 0));
    }
    report(own, own->dial);
}

static void on_received(void *argument)
{
    NngSocket *own = argument;

    pthread_mutex_lock(&own->lock);
    own->receiving = false;
    own->unread = bytes_of(own->input, nng_aio_count(own->receive));
    report(own, own->receive);
}

static void on_sent(void *argument)
{
    NngSocket *own = argument;

    pthread_mutex_lock(&own->lock);
    own->unsent = bytes_after(own->unsent, nng_aio_count(own->send));
    if (own->unsent.size > 0 && own->failure == 0 && nng_aio_result(own->send) == 0) {
        start_send(own, own->send, own->unsent);
        pthread_mutex_unlock(&own->lock);
    } else {
        report(own, own->send);
    }
}

static NngSocket *create_socket(void)
{
    NngSocket *own = NEW(NngSocket);

    own->socket.transport = &NNG_TRANSPORT;
    own->dial = create_aio(on_dialed, own);
    own->receive = create_aio(on_received, own);
    own->send = create_aio(on_sent, own);
    own->attempt = create_aio(NULL, NULL);
    own->input = memory_allocate(INPUT_BYTES);
    pthread_mutex_init(&own->lock, NULL);
    return own;
}

static int connect_socket(const SocketAddress *address, Socket **socket)
{
    nng_stream_dialer *dialer = NULL;
    int result = nng_stream_dialer_alloc(&dialer, url_of(address).text);

    if (result == 0) {
        *socket = &create_socket()->socket;
        own_socket(*socket)->dialer = dialer;
    }
    return errno_of(result);
}

static int watch_socket(Socket *socket, Loop *loop, SocketReady *ready, void *owner)
{
    NngSocket *own = own_socket(socket);

    (void)loop;
    own->ready = ready;
    own->owner = owner;
    if (own->dialer != NULL) {
        nng_stream_dialer_dial(own->dialer, own->dial);
    }
    return 0;
}

static int check_socket(Socket *socket)
{
    NngSocket *own = own_socket(socket);

    pthread_mutex_lock(&own->lock);
    int failure = own->failure == 0 && own->stream == NULL ? EINPROGRESS : own->failure;
    pthread_mutex_unlock(&own->lock);
    return failure;
}

static int read_socket(Socket *socket, uint8_t *space, size_t size, size_t *count)
{
    NngSocket *own = own_socket(socket);
    int failure = 0;

    pthread_mutex_lock(&own->lock);
    *count = min_u64(size, own->unread.size);
    if (*count > 0) {
        memcpy(space, own->unread.data, *count);
        own->unread = bytes_after(own->unread, *count);
    } else if (own->failure != 0) {
        failure = own->failure;
    } else if (!own->receiving) {
        nng_iov all = {own->input, INPUT_BYTES};

        own->receiving = true;
        (void)nng_aio_set_iov(own->receive, 1, &all);
        nng_stream_recv(own->stream, own->receive);
    }
    pthread_mutex_unlock(&own->lock);
    return failure;
}

/* nng writes on the caller's thread, but wakes another to run the callback. An aio without one
 * wakes nobody. It has either completed, or is cancelled with nothing written; an error shows
 * again in the send that follows. */
static size_t send_some(NngSocket *own, Bytes bytes)
{
    start_send(own, own->attempt, bytes);
    nng_aio_cancel(own->attempt);
    nng_aio_wait(own->attempt);
    if (nng_aio_count(own->attempt) > 0) {
        return nng_aio_count(own->attempt);
    }
    own->unsent = bytes_of(own->probe, min_u64(bytes.size, PROBE_BYTES));
    memcpy(own->probe, bytes.data, own->unsent.size);
    start_send(own, own->send, own->unsent);
    return own->unsent.size;
}

static int write_socket(Socket *socket, Bytes bytes, size_t *count)
{
    NngSocket *own = own_socket(socket);

    pthread_mutex_lock(&own->lock);
    int failure = own->failure;
    *count = failure == 0 && own->unsent.size == 0 ? send_some(own, bytes) : 0;
    pthread_mutex_unlock(&own->lock);
    return failure;
}

static void close_socket(Socket *socket)
{
    NngSocket *own = own_socket(socket);

    pthread_mutex_lock(&own->lock);
    own->failure = ECANCELED;
    if (own->stream != NULL) {
        nng_stream_close(own->stream);
    } else {
        nng_stream_dialer_close(own->dialer);
    }
    pthread_mutex_unlock(&own->lock);

    nng_aio *aios[] = {own->dial, own->receive, own->send, own->attempt};
    for (size_t i = 0; i < COUNT_OF(aios); i++) {
        nng_aio_wait(aios[i]);
    }
    for (size_t i = 0; i < COUNT_OF(aios); i++) {
        nng_aio_free(aios[i]);
    }
    nng_stream_free(own->stream);
    nng_stream_dialer_free(own->dialer);
    pthread_mutex_destroy(&own->lock);
    free(own->input);
    free(own);
}

static SocketAddress remote_of(nng_stream *stream)
{
    nng_sockaddr remote = {0};
    SocketAddress address = {0};

    (void)nng_stream_get_addr(stream, NNG_OPT_REMADDR, &remote);
    if (remote.s_family == NNG_AF_INET) {
        address.ipv4.sin_family = AF_INET;
        address.ipv4.sin_addr.s_addr = remote.s_in.sa_addr;
        address.ipv4.sin_port = remote.s_in.sa_port;
    } else if (remote.s_family == NNG_AF_INET6) {
        address.ipv6.sin6_family = AF_INET6;
        memcpy(&address.ipv6.sin6_addr, remote.s_in6.sa_addr, sizeof address.ipv6.sin6_addr);
        address.ipv6.sin6_port = remote.s_in6.sa_port;
    } else if (remote.s_family == NNG_AF_IPC) {
        address.local.sun_family = AF_UNIX;
    }
    return address;
}

static void continue_accepting(NngPort *own, bool rest)
{
    pthread_mutex_lock(&own->lock);
    if (!own->closed && rest) {
        nng_sleep_aio(ACCEPT_RETRY_MS, own->resting);
    } else if (!own->closed) {
        nng_stream_listener_accept(own->listener, own->accepting);
    }
    pthread_mutex_unlock(&own->lock);
}

static void on_accepted(void *argument)
{
    NngPort *own = argument;
    bool failed = nng_aio_result(own->accepting) != 0;

    if (!failed) {
        NngSocket *accepted = create_socket();

        take_stream(accepted, nng_aio_get_output(own->accepting, 0));
        SocketAddress remote = remote_of(accepted->stream);
        own->accepted(own->context, &accepted->socket, &remote);
    }
    continue_accepting(own, failed);
}

static void on_rested(void *argument)
{
    continue_accepting(argument, false);
}

static int bind_port(const SocketAddress *address, Port **port)
{
    nng_stream_listener *listener = NULL;
    int number = 0;
    int result = nng_stream_listener_alloc(&listener, url_of(address).text);

    result = result != 0 ? result : nng_stream_listener_listen(listener);
    if (result != 0) {
        nng_stream_listener_free(listener);
        return errno_of(result);
    }
    NngPort *own = NEW(NngPort);

    (void)nng_stream_listener_get_int(listener, NNG_OPT_TCP_BOUND_PORT, &number);
    own->port.address = *address;
    address_set_port(&own->port.address, (uint16_t)number);
    own->listener = listener;
    own->accepting = create_aio(on_accepted, own);
    own->resting = create_aio(on_rested, own);
    pthread_mutex_init(&own->lock, NULL);
    *port = &own->port;
    return 0;
}

static void accept_on_port(Port *port, Loop *loop, SocketAccepted *accepted, void *context)
{
    NngPort *own = CONTAINER_OF(port, NngPort, port);

    (void)loop;
    own->accepted = accepted;
    own->context = context;
    continue_accepting(own, false);
}

static void unbind_port(Port *port)
{
    NngPort *own = CONTAINER_OF(port, NngPort, port);

    pthread_mutex_lock(&own->lock);
    own->closed = true;
    nng_stream_listener_close(own->listener);
    nng_aio_cancel(own->resting);
    pthread_mutex_unlock(&own->lock);

    nng_aio_wait(own->accepting);
    nng_aio_wait(own->resting);
    nng_aio_free(own->accepting);
    nng_aio_free(own->resting);
    nng_stream_listener_free(own->listener);
    pthread_mutex_destroy(&own->lock);
    free(own);
}

const Transport NNG_TRANSPORT = {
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
