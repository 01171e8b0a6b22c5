/* The accept loop. Only link_listener_close ends it: no result from nng is taken to mean that. */
#include "replication/link/internal.h"
#include "wal/base/memory.h"

#include <sys/stat.h>

/* With no descriptor left, an accept fails at once for as long as a connection waits. */
#define ACCEPT_RETRY_MS 50

struct LinkListener {
    LinkOptions options;
    Transport transport;
    nng_stream_listener *socket;
    nng_aio *accepting;
    nng_aio *resting;
    LinkAccept *accept;
    void *context;

    pthread_mutex_t lock; /* guards the rest; taken before a link's */
    pthread_cond_t changed;
    List links;
    bool looping;
    bool closing;
};

static void continue_loop(LinkListener *listener, bool rest)
{
    pthread_mutex_lock(&listener->lock);
    listener->looping = !listener->closing;
    if (listener->closing) {
        pthread_cond_broadcast(&listener->changed);
    } else if (rest) {
        nng_sleep_aio(ACCEPT_RETRY_MS, listener->resting);
    } else {
        nng_stream_listener_accept(listener->socket, listener->accepting);
    }
    pthread_mutex_unlock(&listener->lock);
}

static void admit(LinkListener *listener, nng_stream *stream)
{
    Link *link = link_create(&listener->options, listener->transport);

    link->stream = stream;
    link->listener = listener;
    link_describe_remote(link);
    link->owner = listener->accept(listener->context, link);
    if (link->owner == NULL) {
        link_close(link);
        link_release(link);
        return;
    }
    pthread_mutex_lock(&listener->lock);
    list_append(&listener->links, &link->membership);
    pthread_mutex_unlock(&listener->lock);
    link_start_accepted(link);
}

static void on_accepted(void *argument)
{
    LinkListener *listener = argument;
    bool failed = nng_aio_result(listener->accepting) != 0;

    if (!failed) {
        admit(listener, nng_aio_get_output(listener->accepting, 0));
    }
    continue_loop(listener, failed);
}

static void on_rested(void *argument)
{
    continue_loop(argument, false);
}

static Status explain_bind_failure(const char *url, int result, Error *error)
{
    error_format(error, STATUS_USAGE, "cannot listen on %s: %s", url,
                 result == NNG_EADDRINUSE ? "the address is in use" : nng_strerror(result));
    error_format_hint(error, "%s",
                      result == NNG_EADDRINUSE
                          ? "stop the program that listens there, or choose another address"
                          : "give an address of this machine that this user may listen on");
    return STATUS_USAGE;
}

static Status bind_socket(const char *url, const LinkOptions *options, Transport transport,
                          nng_stream_listener **socket, Error *error)
{
    struct stat file;

    /* nng would take any file for a stale socket, and remove it. */
    if (transport == TRANSPORT_IPC && lstat(url + strlen("ipc://"), &file) == 0 &&
        !S_ISSOCK(file.st_mode)) {
        return FAIL(error, STATUS_USAGE, "cannot listen on %s: a file is in the way", url);
    }
    int result = nng_stream_listener_alloc(socket, url);
    if (result != 0) {
        return explain_bind_failure(url, result, error);
    }
    if (transport == TRANSPORT_TLS) {
        result = nng_stream_listener_set_ptr(*socket, NNG_OPT_TLS_CONFIG, options->tls);
    }
    if (result == 0) {
        result = nng_stream_listener_listen(*socket);
    }
    if (result != 0) {
        nng_stream_listener_free(*socket);
        return explain_bind_failure(url, result, error);
    }
    return STATUS_OK;
}

Status link_listen(const char *url, const LinkOptions *options, LinkListener **listener,
                   Error *error)
{
    Transport transport;
    nng_stream_listener *socket = NULL;

    TRY(link_choose_transport(url, options, &transport, error));
    TRY(bind_socket(url, options, transport, &socket, error));

    LinkListener *bound = NEW(LinkListener);
    bound->options = *options;
    bound->transport = transport;
    bound->socket = socket;
    pthread_mutex_init(&bound->lock, NULL);
    pthread_cond_init(&bound->changed, NULL);
    list_init(&bound->links);
    bool allocated = nng_aio_alloc(&bound->accepting, on_accepted, bound) == 0 &&
                     nng_aio_alloc(&bound->resting, on_rested, bound) == 0;
    ASSERT(allocated);
    *listener = bound;
    return STATUS_OK;
}

void link_listener_start(LinkListener *listener, LinkAccept *accept, void *context)
{
    listener->accept = accept;
    listener->context = context;
    continue_loop(listener, false);
}

uint16_t link_listener_port(const LinkListener *listener)
{
    int port = 0;

    (void)nng_stream_listener_get_int(listener->socket, NNG_OPT_TCP_BOUND_PORT, &port);
    return (uint16_t)port;
}

void link_listener_forget(LinkListener *listener, Link *link)
{
    pthread_mutex_lock(&listener->lock);
    list_remove(&link->membership);
    pthread_cond_broadcast(&listener->changed);
    pthread_mutex_unlock(&listener->lock);
}

void link_listener_close(LinkListener *listener)
{
    pthread_mutex_lock(&listener->lock);
    listener->closing = true;
    nng_stream_listener_close(listener->socket);
    nng_aio_cancel(listener->resting);
    while (listener->looping) {
        pthread_cond_wait(&listener->changed, &listener->lock);
    }
    LIST_EACH (node, &listener->links) {
        link_close(CONTAINER_OF(node, Link, membership));
    }
    while (!list_is_empty(&listener->links)) {
        pthread_cond_wait(&listener->changed, &listener->lock);
    }
    pthread_mutex_unlock(&listener->lock);

    nng_aio_free(listener->accepting);
    nng_aio_free(listener->resting);
    nng_stream_listener_free(listener->socket);
    pthread_cond_destroy(&listener->changed);
    pthread_mutex_destroy(&listener->lock);
    free(listener);
}
