/* A link's life: dialing, the deadline for opening, and closing. */
#include "replication/link/internal.h"
#include "wal/base/memory.h"

#include <stdio.h>

#define INPUT_BYTES_FIRST (4 * KIB)

static nng_aio *create_aio(void (*callback)(void *), Link *link)
{
    nng_aio *aio = NULL;
    int result = nng_aio_alloc(&aio, callback, link);

    ASSERT(result == 0);
    return aio;
}

void link_dispatch(nng_aio *aio)
{
    bool begun = nng_aio_begin(aio);

    ASSERT(begun);
    nng_aio_finish(aio, 0);
}

const char *link_describe_failure(int result)
{
    /* nng reports EPIPE as NNG_ECLOSED. */
    if (result == NNG_ECONNSHUT || result == NNG_ECLOSED) {
        return "Closed by the other side";
    }
    if (result == NNG_ECRYPTO || result == NNG_EPEERAUTH) {
        return "TLS failed; check the certificate's CA, name and dates";
    }
    /* For these two kinds nng's text is not a static string. */
    if ((result & (NNG_ESYSERR | NNG_ETRANERR)) != 0) {
        return "Network or TLS error";
    }
    return nng_strerror(result);
}

static void on_timer(void *argument)
{
    Link *link = argument;

    pthread_mutex_lock(&link->lock);
    if (!link->open) {
        link_begin_closing(link, link->stream == NULL ? "Timed out while connecting"
                                                      : "Timed out in the handshake");
    }
    link_end_operation(link);
}

/* Counts the timer, and the dial or reader that the caller starts. */
static void start_timer(Link *link)
{
    link->operations = 2;
    nng_sleep_aio((nng_duration)min_u64(link->options.open_timeout_ms, INT32_MAX), link->timer);
}

static void start_stream(Link *link)
{
    if (link->transport != TRANSPORT_IPC) {
        /* These fail only if the connection is gone, which the reader will find. */
        (void)nng_stream_set_bool(link->stream, NNG_OPT_TCP_NODELAY, true);
        (void)nng_stream_set_bool(link->stream, NNG_OPT_TCP_KEEPALIVE, true);
    }
    handshake_write(buffer_extend(&link->output.sending, HANDSHAKE_BYTES),
                    link->dialer != NULL ? PROTOCOL_REQ : PROTOCOL_REP);
    buffer_reserve(&link->input.buffer, INPUT_BYTES_FIRST);
    link_send_more(link);
    link_receive_more(link);
}

static void on_dialed(void *argument)
{
    Link *link = argument;
    int result = nng_aio_result(link->dial);

    pthread_mutex_lock(&link->lock);
    if (result == 0) {
        link->stream = nng_aio_get_output(link->dial, 0);
    } else {
        link_begin_closing(link, link_describe_failure(result));
    }
    if (link->closing) {
        link_end_operation(link);
        return;
    }
    start_stream(link);
    pthread_mutex_unlock(&link->lock);
}

Link *link_create(const LinkOptions *options, Transport transport)
{
    Link *link = NEW(Link);

    link->options = *options;
    link->transport = transport;
    link->references = 1;
    list_init(&link->membership);
    pthread_mutex_init(&link->lock, NULL);
    link->timer = create_aio(on_timer, link);
    link->dial = create_aio(on_dialed, link);
    link->receive = create_aio(link_on_received, link);
    link->send = create_aio(link_on_sent, link);
    link->attempt = create_aio(NULL, NULL);
    return link;
}

void link_start_accepted(Link *link)
{
    pthread_mutex_lock(&link->lock);
    if (link->closing) {
        link->operations = 1;
        link_dispatch(link->receive);
    } else {
        start_timer(link);
        start_stream(link);
    }
    pthread_mutex_unlock(&link->lock);
}

Status link_dial(const char *url, const LinkOptions *options, void *owner, Link **link,
                 Error *error)
{
    Transport transport;
    nng_stream_dialer *dialer = NULL;

    TRY(link_choose_transport(url, options, &transport, error));
    int result = nng_stream_dialer_alloc(&dialer, url);
    if (result == 0 && transport == TRANSPORT_TLS) {
        result = nng_stream_dialer_set_ptr(dialer, NNG_OPT_TLS_CONFIG, options->tls);
    }
    if (result != 0) {
        nng_stream_dialer_free(dialer);
        return FAIL(error, STATUS_USAGE, "cannot dial %s: %s", url, nng_strerror(result));
    }

    Link *dialed = link_create(options, transport);
    dialed->owner = owner;
    dialed->dialer = dialer;
    (void)snprintf(dialed->address, sizeof dialed->address, "%s", url);
    link_retain(dialed);

    pthread_mutex_lock(&dialed->lock);
    *link = dialed;
    start_timer(dialed);
    nng_stream_dialer_dial(dialer, dialed->dial);
    pthread_mutex_unlock(&dialed->lock);
    return STATUS_OK;
}

void link_begin_closing(Link *link, const char *reason)
{
    if (link->closing) {
        return;
    }
    link->closing = true;
    link->reason = reason;
    nng_aio_cancel(link->timer);
    if (link->stream != NULL) {
        nng_stream_close(link->stream);
    } else {
        nng_stream_dialer_close(link->dialer);
    }
    if (link->parked) {
        link->parked = false;
        link_dispatch(link->receive);
    }
}

void link_close(Link *link)
{
    pthread_mutex_lock(&link->lock);
    link_begin_closing(link, "Closed by this side");
    pthread_mutex_unlock(&link->lock);
}

void link_end_operation(Link *link)
{
    if (--link->operations > 0) {
        pthread_mutex_unlock(&link->lock);
        return;
    }
    ASSERT(link->closing);
    link_drop_input(link);
    link_drop_output(link);
    /* The descriptor goes now, however long references to the link are kept. */
    nng_stream_free(link->stream);
    link->stream = NULL;
    pthread_mutex_unlock(&link->lock);

    link->options.events->closed(link->owner, link->reason);
    if (link->listener != NULL) {
        link_listener_forget(link->listener, link);
    }
    link_release(link);
}

void link_retain(Link *link)
{
    atomic_fetch_add_explicit(&link->references, 1, memory_order_relaxed);
}

void link_release(Link *link)
{
    if (atomic_fetch_sub(&link->references, 1) == 1) {
        link_reap(link);
    }
}

void link_destroy(Link *link)
{
    nng_aio_free(link->timer);
    nng_aio_free(link->dial);
    nng_aio_free(link->receive);
    nng_aio_free(link->send);
    nng_aio_free(link->attempt);
    nng_stream_free(link->stream);
    nng_stream_dialer_free(link->dialer);
    buffer_free(&link->output.queued);
    pthread_mutex_destroy(&link->lock);
    free(link);
}

const char *link_address(const Link *link)
{
    return link->address;
}
