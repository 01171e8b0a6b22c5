/* A connection of HTTP/1.1: one exchange at a time, whose response goes straight to the stream.
 * Requests that are sent ahead wait their turn. */
#include "node/api/service.h"
#include "node/listeners/etcd/transport/gateway_reply.h"
#include "node/listeners/etcd/transport/http1_reader.h"
#include "wal/base/memory.h"

#include <stdio.h>
#include <time.h>

#define WAITING_BYTES_MAX (32 * KIB)
/* The rest of a request that was answered early is read, so that its sender sees the answer. */
#define DROPPED_BYTES_MAX (32 * MIB)
#define IDLE_MS_MAX 60000
/* Closing a socket that still receives resets it, and the client may lose the response. */
#define LINGER_MS 500
#define CLOSE_CHECK_MS 20

typedef struct Session {
    const Remote *remote;
    Http1Reader reader;
    Buffer waiting; /* input that follows a request whose response has not ended */
    Millis progress_ms;
    uint64_t sent_bytes; /* at that time */
    bool awaited_node;   /* when the time was last looked at */
    bool closing;        /* no further request is read */
    Millis linger_until_ms;

    /* Of the current request. */
    void *exchange; /* NULL once it is closed */
    bool receiving;
    size_t dropped_bytes;
    bool awaits_continue;
    bool is_last;
    bool head_only;

    /* Of its response. */
    bool responding; /* it has begun */
    bool chunked;
    bool ended;
    bool wants_room;
} Session;

static Millis now_ms(const Session *session)
{
    return service_now(session->remote->shared->service);
}

static void queue(Session *session, Bytes head, Bytes body)
{
    stream_queue(session->remote->stream, head, body);
}

static void queue_text(Session *session, const char *text)
{
    queue(session, bytes_of_string(text), (Bytes){0});
}

static void append_date(Buffer *out)
{
    time_t now = time(NULL);
    struct tm parts;
    char text[64];

    buffer_append(out, bytes_of(text, strftime(text, sizeof text, "date: %a, %d %b %Y %T GMT\r\n",
                                               gmtime_r(&now, &parts))));
}

static void send_head(void *context, unsigned status, Headers headers)
{
    Session *session = context;
    Buffer head = {0};

    session->responding = true;
    session->chunked = headers_find(headers, "content-length").data == NULL &&
                       !session->reader.is_version_1_0 && !session->head_only;
    /* Whether a body that was not asked for will come is not known. */
    session->is_last |= session->awaits_continue;

    buffer_printf(&head, "HTTP/1.1 %u %s\r\n", status, http_status_str(status));
    append_date(&head);
    for (const Header *each = headers.items; each < headers.items + headers.count; each++) {
        buffer_printf(&head, "%.*s: %.*s\r\n", (int)each->name.size, (const char *)each->name.data,
                      (int)each->value.size, (const char *)each->value.data);
    }
    buffer_printf(&head, "%s%s\r\n", session->chunked ? "transfer-encoding: chunked\r\n" : "",
                  session->is_last ? "connection: close\r\n" : "");
    queue(session, buffer_bytes(&head), (Bytes){0});
    buffer_free(&head);
}

static void send_body(void *context, Buffer *part)
{
    Session *session = context;
    char size[sizeof "ffffffffffffffff\r\n"] = "";

    if (part->size > 0 && !session->head_only) {
        if (session->chunked) {
            (void)snprintf(size, sizeof size, "%zx\r\n", part->size);
            buffer_append(part, bytes_of_string("\r\n"));
        }
        queue(session, bytes_of_string(size), buffer_bytes(part));
    }
    buffer_free(part);
}

static void end_response(void *context, Headers trailers)
{
    Session *session = context;

    (void)trailers;
    session->ended = true;
    if (session->chunked) {
        queue_text(session, "0\r\n\r\n");
    }
}

static bool has_room(void *context)
{
    Session *session = context;
    bool room = stream_has_room(session->remote->stream);

    session->wants_room |= !room;
    return room;
}

static const Responder RESPONDER = {send_head, send_body, end_response, has_room};

static void begin_request(Session *session)
{
    const Http1Reader *reader = &session->reader;

    stream_establish(session->remote->stream);
    session->receiving = true;
    session->dropped_bytes = 0;
    session->awaits_continue = reader->expects_continue;
    session->is_last = !reader->keeps_alive || session->remote->client == NULL;
    session->head_only = bytes_equal(reader->head.method, bytes_of_string("HEAD"));
    session->exchange = GATEWAY_HANDLER.open(session->remote, &reader->head, &RESPONDER, session);
    if (session->awaits_continue && !session->responding) {
        session->awaits_continue = false;
        queue_text(session, "HTTP/1.1 100 Continue\r\n\r\n");
    }
}

static void close_exchange(Session *session)
{
    if (session->exchange != NULL) {
        GATEWAY_HANDLER.close(session->exchange);
    }
    session->exchange = NULL;
    session->wants_room = false;
}

static void begin_closing(Session *session, bool more_may_come)
{
    close_exchange(session);
    session->closing = true;
    session->linger_until_ms = more_may_come ? now_ms(session) + LINGER_MS : 0;
    buffer_free(&session->waiting);
}

/* A response that has begun is cut short, which its client can tell. */
static void refuse(Session *session, const Error *error)
{
    close_exchange(session);
    if (!session->responding) {
        stream_establish(session->remote->stream);
        session->is_last = true;
        session->head_only = false;
        gateway_refuse(&RESPONDER, session, session->reader.status, CODE_INVALID_ARGUMENT, error);
    }
    begin_closing(session, true);
}

static void take_body(Session *session, Bytes part)
{
    if (!session->ended) {
        GATEWAY_HANDLER.receive(session->exchange, part);
    } else if ((session->dropped_bytes += part.size) > DROPPED_BYTES_MAX) {
        begin_closing(session, true);
    }
}

static bool may_read(const Session *session)
{
    return !session->closing &&
           (session->receiving ||
            (session->exchange == NULL && !session->ended && session->waiting.size == 0 &&
             stream_has_room(session->remote->stream)));
}

/* Leaves what must wait in the input. */
static void read_input(Session *session, Bytes *input)
{
    Error error;

    while (may_read(session)) {
        switch (http1_read(&session->reader, input, &error)) {
        case HTTP1_STARVED:
            return;
        case HTTP1_HEAD:
            begin_request(session);
            break;
        case HTTP1_BODY:
            take_body(session, session->reader.part);
            break;
        case HTTP1_END:
            session->receiving = false;
            if (!session->ended) {
                GATEWAY_HANDLER.request_ended(session->exchange);
            }
            break;
        case HTTP1_MALFORMED:
            refuse(session, &error);
            return;
        }
        /* Part of a head is no progress, or a trickle could hold the connection for ever. */
        session->progress_ms = now_ms(session);
    }
}

static void receive(void *context, Bytes bytes)
{
    Session *session = context;

    read_input(session, &bytes);
    if (!session->closing) {
        buffer_append(&session->waiting, bytes);
    }
}

/* True if it has taken any. */
static bool read_waiting(Session *session)
{
    Buffer waiting = session->waiting;
    Bytes rest = buffer_bytes(&waiting);

    if (waiting.size == 0 || session->exchange != NULL) {
        return false;
    }
    session->waiting = (Buffer){0};
    receive(session, rest);
    bool taken = session->waiting.size < rest.size;
    buffer_free(&waiting);
    return taken;
}

static void conclude_exchange(Session *session)
{
    close_exchange(session);
    if (session->is_last && (!session->receiving || session->awaits_continue)) {
        begin_closing(session, session->receiving || session->waiting.size > 0);
    } else if (!session->receiving) {
        session->responding = session->ended = false;
        session->progress_ms = now_ms(session);
    }
}

/* Whether it is the node's turn, which a watch's may be for days. */
static bool awaits_node(const Session *session)
{
    return session->exchange != NULL && (!session->receiving || session->responding) &&
           stream_backlog(session->remote->stream) == 0;
}

static void keep_time(Session *session)
{
    Stream *stream = session->remote->stream;
    uint64_t sent_bytes = stream_sent_bytes(stream);
    Millis now = now_ms(session);

    if (sent_bytes != session->sent_bytes || session->awaited_node) {
        session->sent_bytes = sent_bytes;
        session->progress_ms = now;
    }
    session->awaited_node = awaits_node(session);
    if (now >= session->progress_ms + IDLE_MS_MAX) {
        stream_close(stream, "it was idle for too long");
    } else if (session->closing && stream_backlog(stream) == 0 && now >= session->linger_until_ms) {
        stream_close(stream, "its last request was answered");
    } else if (!session->awaited_node) {
        stream_wake_after(stream, session->closing ? CLOSE_CHECK_MS
                                                   : session->progress_ms + IDLE_MS_MAX - now);
    }
}

static bool send_ready(void *context)
{
    Session *session = context;
    bool gave_work = false;

    if (session->wants_room && !session->ended && stream_has_room(session->remote->stream)) {
        session->wants_room = false;
        GATEWAY_HANDLER.drained(session->exchange);
        gave_work = true;
    }
    if (session->ended && !session->closing) {
        gave_work |= session->exchange != NULL;
        conclude_exchange(session);
    }
    gave_work |= read_waiting(session);
    if (!gave_work) {
        stream_flush(session->remote->stream);
        keep_time(session);
    }
    return gave_work;
}

/* While it waits it reads on, which is how it learns that the client has hung up. */
static bool wants_input(void *context)
{
    return ((Session *)context)->waiting.size < WAITING_BYTES_MAX;
}

static bool has_unsent(void *context)
{
    return ((Session *)context)->wants_room;
}

static void *open_session(const Remote *remote)
{
    Session *session = NEW(Session);

    session->remote = remote;
    session->progress_ms = now_ms(session);
    return session;
}

static void close_session(void *context)
{
    Session *session = context;

    close_exchange(session);
    http1_reader_free(&session->reader);
    buffer_free(&session->waiting);
    free(session);
}

const Protocol HTTP1_PROTOCOL = {
    .open = open_session,
    .wants_input = wants_input,
    .receive = receive,
    .send = send_ready,
    .has_unsent = has_unsent,
    .close = close_session,
};
