/* A stream opens and closes in steps, on its loop's thread; only its TLS handshake runs elsewhere.
 * While it is open, it is served on whichever thread hears that its socket is ready. */
#include "replication/net/stream.h"

#include "replication/net/dialer.h"
#include "replication/net/tls_session.h"
#include "wal/base/memory.h"

#include <pthread.h>

/* The rest of a larger backlog is left to the loop, so that a flush is always brief. */
#define FLUSH_BYTES_MAX (1 * MIB)

typedef enum Phase {
    PHASE_NEW,
    PHASE_DIALING,
    PHASE_HANDSHAKE,
    PHASE_OPEN,
} Phase;

struct Stream {
    StreamOptions options;
    Loop *loop;
    void *owner;
    Url *url; /* NULL if it was accepted */
    bool encrypted;
    atomic_uint references; /* the owner's, and one from the start until `closed` */

    /* The loop's. */
    LoopTask step;
    LoopTask handshake;
    LoopTimer deadline;
    LoopTimer alarm;
    LoopTimer tick;
    Dialer *dialer;

    pthread_mutex_t lock; /* guards the rest, and the TLS session once the stream is open */
    _Atomic Phase phase;
    _Atomic(const char *) reason; /* NULL until it is closing */
    atomic_bool established;
    Socket *socket;
    TlsSession *tls;
    bool step_due; /* or none may be posted: before the start, and after the end */
    bool busy;     /* it is being served, or its handshake is */
    bool again;    /* and something has happened meanwhile */
    Outbox outbox;
    bool blocked; /* the socket takes nothing until it is ready */
    bool wants_room;
    _Atomic(const char *) write_failure;
};

/* Under the lock, as are the next three. */
static void post_step(Stream *stream)
{
    if (!stream->step_due) {
        stream->step_due = true;
        loop_post(stream->loop, &stream->step);
    }
}

static void begin_closing(Stream *stream, const char *reason)
{
    if (stream->reason == NULL) {
        stream->reason = reason;
        post_step(stream);
    }
}

static const char *write_some(Stream *stream, Bytes bytes, size_t *count)
{
    Socket *socket = stream->socket;

    return stream->tls != NULL ? tls_session_write(stream->tls, bytes, count)
                               : transport_describe(socket->transport->write(socket, bytes, count));
}

/* A failure does not close it at once, as the other side's last words may still be unread. */
static void send_more(Stream *stream)
{
    bool can_send = stream->phase == PHASE_OPEN && stream->reason == NULL;
    size_t sent = 0;
    Bytes rest;

    while (can_send && !stream->blocked && stream->write_failure == NULL &&
           (rest = outbox_next(&stream->outbox, !stream->established)).size > 0) {
        size_t count = 0;

        stream->write_failure = write_some(stream, rest, &count);
        outbox_note_sent(&stream->outbox, count);
        stream->blocked = count == 0;
        sent += count;
        can_send = sent < FLUSH_BYTES_MAX;
        if (!can_send || stream->write_failure != NULL) {
            post_step(stream);
        }
    }
    outbox_settle(&stream->outbox);
}

/* Takes the lock, and keeps it if the caller may go on. */
static bool begin_turn(Stream *stream)
{
    pthread_mutex_lock(&stream->lock);
    bool may = !stream->busy && stream->reason == NULL;

    stream->again = stream->busy;
    stream->busy |= may;
    if (!may) {
        pthread_mutex_unlock(&stream->lock);
    }
    return may;
}

/* Releases the lock. */
static void end_turn(Stream *stream)
{
    stream->busy = false;
    if (stream->again || stream->reason != NULL) {
        post_step(stream);
    }
    pthread_mutex_unlock(&stream->lock);
}

static void serve(Stream *stream)
{
    if (!begin_turn(stream)) {
        return;
    }
    stream->blocked = false;
    if (stream->tls != NULL && stream->write_failure == NULL) {
        stream->write_failure = tls_session_flush(stream->tls);
    }
    send_more(stream);
    bool drained = stream->wants_room && outbox_has_room(&stream->outbox);
    stream->wants_room &= !drained;
    pthread_mutex_unlock(&stream->lock);

    if (drained) {
        stream->options.events->drained(stream->owner);
    }
    stream->options.events->readable(stream->owner);
    pthread_mutex_lock(&stream->lock);
    end_turn(stream);
}

static void on_ready(void *owner)
{
    Stream *stream = owner;

    if (stream->phase == PHASE_OPEN) {
        serve(stream);
    } else {
        stream_wake(stream);
    }
}

static void run_handshake(LoopTask *task)
{
    Stream *stream = CONTAINER_OF(task, Stream, handshake);
    bool done = false;
    const char *failure = stream->reason == NULL ? tls_session_handshake(stream->tls, &done) : NULL;

    pthread_mutex_lock(&stream->lock);
    if (failure != NULL) {
        begin_closing(stream, failure);
    } else if (done) {
        stream->phase = PHASE_OPEN;
        stream->again = true;
    }
    end_turn(stream);
}

static void on_deadline(LoopTimer *timer)
{
    Stream *stream = CONTAINER_OF(timer, Stream, deadline);

    if (!stream->established) {
        stream_close(stream, "Timed out in the handshake");
    }
}

static void on_alarm(LoopTimer *timer)
{
    stream_wake(CONTAINER_OF(timer, Stream, alarm));
}

static void on_tick(LoopTimer *timer)
{
    stream_wake(CONTAINER_OF(timer, Stream, tick));
}

static void note_connected(Stream *stream)
{
    const StreamOptions *options = &stream->options;

    if (stream->encrypted) {
        const char *host = stream->url != NULL ? stream->url->host : NULL;
        const char *name = host != NULL && options->server_name ? options->server_name : host;

        stream->tls = tls_session_create(options->tls, stream->socket, name, options->protocols);
    }
    loop_arm(stream->loop, &stream->deadline, options->deadlines.handshake_ms);
    stream->phase = stream->encrypted ? PHASE_HANDSHAKE : PHASE_OPEN;
}

static void wake_for_dialer(void *stream)
{
    stream_wake(stream);
}

static const char *begin(Stream *stream)
{
    const StreamOptions *options = &stream->options;

    if (stream->url != NULL) {
        DialerOptions dialing = {.network = options->network,
                                 .loop = stream->loop,
                                 .lookup_ms = options->deadlines.lookup_ms,
                                 .connect_ms = options->deadlines.connect_ms,
                                 .wake = wake_for_dialer,
                                 .ready = on_ready,
                                 .owner = stream};

        stream->dialer = dialer_start(stream->url, &dialing);
        stream->phase = PHASE_DIALING;
        return NULL;
    }
    int failure = stream->socket->transport->watch(stream->socket, stream->loop, on_ready, stream);
    if (failure == 0) {
        note_connected(stream);
    }
    return transport_describe(failure);
}

static const char *advance(Stream *stream)
{
    const char *failure = stream->phase == PHASE_NEW ? begin(stream) : NULL;

    if (stream->phase == PHASE_DIALING) {
        failure = dialer_advance(stream->dialer, &stream->socket);
        if (stream->socket != NULL) {
            note_connected(stream);
        }
    }
    if (stream->phase == PHASE_OPEN) {
        serve(stream);
    } else if (stream->phase == PHASE_HANDSHAKE && begin_turn(stream)) {
        /* The handshake may have ended since its phase was read. */
        if (stream->phase == PHASE_HANDSHAKE) {
            loop_post(stream->options.network->handshakes, &stream->handshake);
            pthread_mutex_unlock(&stream->lock);
        } else {
            stream->again = true;
            end_turn(stream);
        }
    }
    return failure;
}

/* Nothing is served any more, and nobody else touches the socket. The descriptor and the buffers
 * go now, however long the owner keeps the stream. */
static void finish(Stream *stream)
{
    loop_disarm(&stream->deadline);
    loop_disarm(&stream->alarm);
    loop_disarm(&stream->tick);
    if (stream->dialer != NULL) {
        dialer_end(stream->dialer, stream->established);
    }
    if (stream->tls != NULL) {
        tls_session_end(stream->tls);
        tls_session_destroy(stream->tls);
    }
    if (stream->socket != NULL) {
        stream->socket->transport->close(stream->socket);
        stream->socket = NULL;
    }
    pthread_mutex_lock(&stream->lock);
    outbox_free(&stream->outbox);
    pthread_mutex_unlock(&stream->lock);

    stream->options.events->closed(stream->owner, stream->reason);
    stream_release(stream);
}

static void run_step(LoopTask *task)
{
    Stream *stream = CONTAINER_OF(task, Stream, step);

    pthread_mutex_lock(&stream->lock);
    bool closing = stream->reason != NULL;
    bool ended = closing && !stream->busy;
    stream->step_due = ended;
    pthread_mutex_unlock(&stream->lock);

    const char *failure = closing ? NULL : advance(stream);
    if (failure != NULL) {
        stream_close(stream, failure);
    } else if (ended) {
        finish(stream);
    }
}

Stream *stream_for_socket(Socket *socket, bool encrypted, const StreamOptions *options)
{
    Stream *stream = NEW(Stream);

    stream->options = *options;
    stream->loop = network_next_loop(options->network);
    stream->socket = socket;
    stream->encrypted = encrypted;
    stream->references = 1;
    stream->step.run = run_step;
    stream->step_due = true;
    stream->handshake.run = run_handshake;
    stream->deadline.expired = on_deadline;
    stream->alarm.expired = on_alarm;
    stream->tick.expired = on_tick;
    pthread_mutex_init(&stream->lock, NULL);
    stream->outbox.room_bytes = options->room_bytes;
    stream->outbox.budget = options->budget;
    outbox_put_first(&stream->outbox, options->preface);
    return stream;
}

Stream *stream_for_url(const Url *url, const StreamOptions *options)
{
    Stream *stream = stream_for_socket(NULL, url->scheme == SCHEME_TLS, options);

    stream->url = NEW(Url);
    *stream->url = *url;
    return stream;
}

void stream_start(Stream *stream, void *owner)
{
    stream->owner = owner;
    stream->references++;
    loop_post(stream->loop, &stream->step);
}

void stream_release(Stream *stream)
{
    if (atomic_fetch_sub(&stream->references, 1) > 1) {
        return;
    }
    if (stream->socket != NULL) {
        stream->socket->transport->close(stream->socket);
    }
    outbox_free(&stream->outbox);
    pthread_mutex_destroy(&stream->lock);
    free(stream->url);
    free(stream);
}

void stream_close(Stream *stream, const char *reason)
{
    pthread_mutex_lock(&stream->lock);
    begin_closing(stream, reason);
    pthread_mutex_unlock(&stream->lock);
}

void stream_wake(Stream *stream)
{
    pthread_mutex_lock(&stream->lock);
    post_step(stream);
    pthread_mutex_unlock(&stream->lock);
}

/* A write's failure counts only if it came before the socket was last looked at. */
static void close_if_failed(Stream *stream, const char *failure, const char *write_failure)
{
    if (failure != NULL || write_failure != NULL) {
        stream_close(stream, failure != NULL ? failure : write_failure);
    }
}

size_t stream_read(Stream *stream, uint8_t *space, size_t size)
{
    const char *write_failure = stream->write_failure;
    const char *failure = NULL;
    size_t count = 0;

    if (stream->tls != NULL) {
        pthread_mutex_lock(&stream->lock);
        failure = tls_session_read(stream->tls, space, size, &count);
        pthread_mutex_unlock(&stream->lock);
    } else {
        Socket *socket = stream->socket;

        failure = transport_describe(socket->transport->read(socket, space, size, &count));
    }
    if (count == 0) {
        close_if_failed(stream, failure, write_failure);
    }
    return count;
}

void stream_check(Stream *stream)
{
    close_if_failed(stream, transport_describe(stream->socket->transport->check(stream->socket)),
                    stream->write_failure);
}

void stream_establish(Stream *stream)
{
    stream->established = true;
    stream_flush(stream);
}

void stream_wake_after(Stream *stream, Millis delay_ms)
{
    loop_arm(stream->loop, &stream->alarm, delay_ms);
}

void stream_tick_after(Stream *stream, Millis delay_ms)
{
    loop_arm(stream->loop, &stream->tick, delay_ms);
}

const char *stream_client_name(const Stream *stream)
{
    return stream->tls != NULL ? tls_session_client_name(stream->tls) : "";
}

const char *stream_protocol(const Stream *stream)
{
    return stream->tls != NULL ? tls_session_protocol(stream->tls) : NULL;
}

bool stream_queue(Stream *stream, Bytes head, Bytes body)
{
    pthread_mutex_lock(&stream->lock);
    bool accepted = stream->reason == NULL;
    if (accepted) {
        outbox_queue(&stream->outbox, head, body);
    }
    pthread_mutex_unlock(&stream->lock);
    return accepted;
}

void stream_flush(Stream *stream)
{
    pthread_mutex_lock(&stream->lock);
    send_more(stream);
    if (stream->wants_room && outbox_has_room(&stream->outbox)) {
        post_step(stream);
    }
    pthread_mutex_unlock(&stream->lock);
}

size_t stream_backlog(const Stream *stream)
{
    return outbox_backlog(&stream->outbox);
}

uint64_t stream_sent_bytes(Stream *stream)
{
    pthread_mutex_lock(&stream->lock);
    uint64_t sent = stream->outbox.sent_in_all;
    pthread_mutex_unlock(&stream->lock);
    return sent;
}

bool stream_has_room(Stream *stream)
{
    if (outbox_has_room(&stream->outbox)) {
        return true;
    }
    pthread_mutex_lock(&stream->lock);
    bool roomy = outbox_has_room(&stream->outbox);
    stream->wants_room |= !roomy;
    pthread_mutex_unlock(&stream->lock);
    return roomy;
}

bool stream_is_closing(const Stream *stream)
{
    return atomic_load_explicit(&stream->reason, memory_order_relaxed) != NULL;
}
