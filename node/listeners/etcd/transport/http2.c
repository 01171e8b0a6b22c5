/* A connection of HTTP/2. nghttp2 keeps the protocol's state; this gives each request to its
 * handler, and bounds what a client can make the node hold or do. */
#include "node/listeners/etcd/transport/http2_head.h"
#include "node/listeners/etcd/transport/http2_library.h"
#include "node/listeners/etcd/transport/http2_pings.h"
#include "node/listeners/etcd/transport/http2_response.h"
#include "node/listeners/etcd/transport/spares.h"
#include "replication/net/system.h"
#include "wal/base/memory.h"

/* What a connection may open while the listener is at its limit, so that a few cannot shut out the
 * rest. Each one more counts for STREAM_BYTES. */
#define ASSURED_STREAMS 32
#define STREAM_BYTES (1 * KIB)
#define FRAME_HEAD_BYTES 9
/* A head over its limit is answered. One that goes on to these ends the connection. */
#define ENDLESS_HEAD_BYTES (64 * KIB)
#define CONTINUATIONS_MAX 8
/* A client that leaves so many frames waiting, DATA aside, is not read. */
#define QUEUED_FRAMES_MAX 256
/* Streams that end before their response began. A client may cancel all that it has, twice. */
#define RESETS_PER_PERIOD_MAX (2 * HTTP2_STREAMS_MAX)
/* Each may touch every stream. gRPC's clients send a few as they tune their windows. */
#define SETTINGS_PER_PERIOD_MAX 256
#define PERIOD_MS 10000
#define FIRST_REQUEST_MS 60000
#define TURNED_AWAY_MS 5000

typedef struct Session {
    const Remote *remote;
    nghttp2_session *library;
    Http2Head head; /* that is arriving; the protocol allows one at a time */
    unsigned continuations;
    Http2Pings pings;
    List exchanges;
    size_t exchange_count;
    List drained;
    Millis close_ms; /* unless a request is served before; 0 from then on */
    Millis period_ends_ms;
    unsigned resets;
    unsigned settings;
    const char *failure; /* why it is being ended */
} Session;

typedef struct Exchange {
    List membership;
    List drained;
    Http2Response response;
    const Handler *handler; /* NULL if the request was answered here */
    void *state;            /* the handler's */
} Exchange;

/* Sends GOAWAY with the reason, and nothing after it. The result is for a callback to return. */
static int give_up(Session *session, uint32_t code, const char *reason)
{
    if (session->failure == NULL) {
        session->failure = reason;
        (void)nghttp2_submit_goaway(session->library, NGHTTP2_FLAG_NONE,
                                    nghttp2_session_get_last_proc_stream_id(session->library), code,
                                    (const uint8_t *)reason, strlen(reason));
    }
    return NGHTTP2_ERR_CALLBACK_FAILURE;
}

static bool is_flood(Session *session, unsigned *count, unsigned count_max)
{
    Millis now_ms = system_monotonic_ms();

    if (now_ms >= session->period_ends_ms) {
        session->period_ends_ms = now_ms + PERIOD_MS;
        session->resets = 0;
        session->settings = 0;
    }
    return ++*count > count_max;
}

static void say_goodbye(void *context)
{
    Session *session = context;

    (void)nghttp2_submit_goaway(session->library, NGHTTP2_FLAG_NONE,
                                nghttp2_session_get_last_proc_stream_id(session->library),
                                NGHTTP2_NO_ERROR, NULL, 0);
}

/* NULL if the listener has too many. */
static Exchange *add_exchange(Session *session, int32_t id)
{
    Budget *budget = session->remote->exchanges;

    if (session->exchange_count >= ASSURED_STREAMS) {
        if (budget_is_spent(budget)) {
            return NULL;
        }
        budget->bytes += STREAM_BYTES;
    }
    Exchange *exchange = spares_take(sizeof *exchange);

    exchange->handler = NULL;
    list_init(&exchange->drained);
    list_append(&session->exchanges, &exchange->membership);
    session->exchange_count++;
    http2_response_init(&exchange->response, session->library, id, session->remote->client);
    (void)nghttp2_session_set_stream_user_data(session->library, id, exchange);
    return exchange;
}

static void close_exchange(Session *session, Exchange *exchange)
{
    if (exchange->handler != NULL) {
        exchange->handler->close(exchange->state);
    }
    if (--session->exchange_count >= ASSURED_STREAMS) {
        session->remote->exchanges->bytes -= STREAM_BYTES;
    }
    http2_response_free(&exchange->response);
    list_remove(&exchange->membership);
    list_remove(&exchange->drained);
    spares_give(exchange);
}

static void hand_over(Session *session, Exchange *exchange)
{
    RequestHead head = http2_head_finish(&session->head);
    bool is_grpc = bytes_start_with(headers_find(head.headers, "content-type"),
                                    bytes_of_string("application/grpc"));

    exchange->response.omits_body = bytes_equal(head.method, bytes_of_string("HEAD"));
    exchange->handler = is_grpc ? &GRPC_HANDLER : &GATEWAY_HANDLER;
    exchange->state =
        exchange->handler->open(session->remote, &head, &HTTP2_RESPONDER, &exchange->response);
}

static void begin_request(Session *session, int32_t id)
{
    Exchange *exchange = add_exchange(session, id);

    if (exchange == NULL) {
        (void)nghttp2_submit_rst_stream(session->library, NGHTTP2_FLAG_NONE, id,
                                        NGHTTP2_REFUSED_STREAM);
    } else if (session->head.bytes > HTTP2_HEAD_BYTES_MAX) {
        HTTP2_RESPONDER.head(&exchange->response, 431, (Headers){0});
        HTTP2_RESPONDER.end(&exchange->response, (Headers){0});
    } else {
        hand_over(session, exchange);
    }
    if (session->remote->client != NULL) {
        session->close_ms = 0;
    } else {
        say_goodbye(session);
    }
}

/* NULL unless its handler still listens. */
static Exchange *find_listening(const Session *session, int32_t id)
{
    Exchange *exchange = nghttp2_session_get_stream_user_data(session->library, id);

    return exchange != NULL && !exchange->response.ended ? exchange : NULL;
}

static int on_frame_begun(nghttp2_session *library, const nghttp2_frame_hd *frame, void *context)
{
    Session *session = context;

    (void)library;
    if (session->failure != NULL) {
        return NGHTTP2_ERR_CALLBACK_FAILURE;
    }
    if (frame->type == NGHTTP2_HEADERS) {
        http2_head_clear(&session->head);
        session->continuations = 0;
    } else if (frame->type == NGHTTP2_CONTINUATION &&
               ++session->continuations >= CONTINUATIONS_MAX) {
        return give_up(session, NGHTTP2_ENHANCE_YOUR_CALM, "A request's headers do not end");
    } else if (frame->type == NGHTTP2_SETTINGS &&
               is_flood(session, &session->settings, SETTINGS_PER_PERIOD_MAX)) {
        return give_up(session, NGHTTP2_ENHANCE_YOUR_CALM, "Too many SETTINGS frames");
    }
    return 0;
}

static int on_field(nghttp2_session *library, const nghttp2_frame *frame, const uint8_t *name,
                    size_t name_size, const uint8_t *value, size_t value_size, uint8_t flags,
                    void *context)
{
    Session *session = context;

    (void)library, (void)frame, (void)flags;
    http2_head_add(&session->head, bytes_of(name, name_size), bytes_of(value, value_size));
    return session->head.bytes <= ENDLESS_HEAD_BYTES
               ? 0
               : give_up(session, NGHTTP2_ENHANCE_YOUR_CALM, "A request's headers do not end");
}

static int on_data(nghttp2_session *library, uint8_t flags, int32_t id, const uint8_t *data,
                   size_t size, void *session)
{
    Exchange *exchange = find_listening(session, id);

    (void)library, (void)flags;
    if (exchange != NULL) {
        exchange->handler->receive(exchange->state, bytes_of(data, size));
    }
    return 0;
}

static bool ends_stream(const nghttp2_frame *frame)
{
    return (frame->hd.type == NGHTTP2_HEADERS || frame->hd.type == NGHTTP2_DATA) &&
           (frame->hd.flags & NGHTTP2_FLAG_END_STREAM) != 0;
}

static int take_ping(Session *session, const nghttp2_ping *ping)
{
    PingOutcome outcome = http2_pings_take(&session->pings, session->library, ping);

    /* While the alarm is set for the close, that comes soon enough. */
    if (outcome == PING_HELD && session->close_ms == 0) {
        stream_wake_after(session->remote->stream, HTTP2_PING_HELD_MS);
    }
    return outcome == PING_FLOODED ? give_up(session, NGHTTP2_ENHANCE_YOUR_CALM, "Too many pings")
                                   : 0;
}

static int on_frame_received(nghttp2_session *library, const nghttp2_frame *frame, void *context)
{
    Session *session = context;

    (void)library;
    if (frame->hd.type == NGHTTP2_PING && (frame->hd.flags & NGHTTP2_FLAG_ACK) == 0) {
        return take_ping(session, &frame->ping);
    }
    if (frame->hd.type == NGHTTP2_HEADERS && frame->headers.cat == NGHTTP2_HCAT_REQUEST) {
        begin_request(session, frame->hd.stream_id);
    }
    Exchange *exchange = ends_stream(frame) ? find_listening(session, frame->hd.stream_id) : NULL;

    if (exchange != NULL) {
        exchange->handler->request_ended(exchange->state);
    }
    return 0;
}

static int on_frame_sent(nghttp2_session *library, const nghttp2_frame *frame, void *session)
{
    int32_t id = frame->hd.stream_id;

    (void)session;
    /* The rest of the request is of no use, and the stream would stay open for it. */
    if (ends_stream(frame) && nghttp2_session_get_stream_remote_close(library, id) == 0) {
        (void)nghttp2_submit_rst_stream(library, NGHTTP2_FLAG_NONE, id, NGHTTP2_NO_ERROR);
    }
    return 0;
}

static int on_stream_closed(nghttp2_session *library, int32_t id, uint32_t code, void *context)
{
    Session *session = context;
    Exchange *exchange = nghttp2_session_get_stream_user_data(library, id);
    bool answered = exchange != NULL && exchange->response.begun;

    if (exchange != NULL) {
        close_exchange(session, exchange);
    }
    if (!answered && code != NGHTTP2_REFUSED_STREAM &&
        is_flood(session, &session->resets, RESETS_PER_PERIOD_MAX)) {
        (void)give_up(session, NGHTTP2_ENHANCE_YOUR_CALM, "Too many streams were reset");
    }
    return 0;
}

static int send_data(nghttp2_session *library, nghttp2_frame *frame, const uint8_t *frame_head,
                     size_t size, nghttp2_data_source *source, void *context)
{
    Session *session = context;
    Stream *stream = session->remote->stream;
    Exchange *exchange = CONTAINER_OF(source->ptr, Exchange, response);

    (void)library, (void)frame;
    if (http2_response_pass_on(&exchange->response, stream, bytes_of(frame_head, FRAME_HEAD_BYTES),
                               size)) {
        list_append(&session->drained, &exchange->drained);
    }
    session->pings.data_bytes += size;
    return stream_has_room(stream) ? 0 : NGHTTP2_ERR_PAUSE;
}

static void *open_session(const Remote *remote)
{
    static const Http2Events events = {.frame_begun = on_frame_begun,
                                       .field = on_field,
                                       .data = on_data,
                                       .frame_received = on_frame_received,
                                       .frame_sent = on_frame_sent,
                                       .stream_closed = on_stream_closed,
                                       .send_data = send_data};
    Session *session = NEW(Session);
    Millis patience_ms = remote->client != NULL ? FIRST_REQUEST_MS : TURNED_AWAY_MS;

    session->remote = remote;
    session->library = http2_library_open(&events, session);
    session->close_ms = system_monotonic_ms() + patience_ms;
    list_init(&session->exchanges);
    list_init(&session->drained);
    stream_wake_after(remote->stream, patience_ms);
    stream_establish(remote->stream);
    return session;
}

static bool wants_input(void *context)
{
    Session *session = context;

    return session->failure == NULL &&
           nghttp2_session_get_outbound_queue_size(session->library) < QUEUED_FRAMES_MAX;
}

static void receive(void *context, Bytes bytes)
{
    Session *session = context;
    ssize_t result = session->failure != NULL
                         ? 0
                         : nghttp2_session_mem_recv(session->library, bytes.data, bytes.size);

    if (result == NGHTTP2_ERR_FLOODED) {
        (void)give_up(session, NGHTTP2_ENHANCE_YOUR_CALM, "Too many frames wait for their answer");
    } else if (result < 0) {
        (void)give_up(session, NGHTTP2_PROTOCOL_ERROR, nghttp2_strerror((int)result));
    }
}

static void queue_frames(Session *session)
{
    Stream *stream = session->remote->stream;
    const uint8_t *frame = NULL;
    ssize_t size = 0;

    while (stream_has_room(stream) &&
           (size = nghttp2_session_mem_send(session->library, &frame)) > 0) {
        stream_queue(stream, bytes_of(frame, (size_t)size), (Bytes){0});
    }
    if (size < 0) {
        (void)give_up(session, NGHTTP2_INTERNAL_ERROR, nghttp2_strerror((int)size));
    }
}

/* False if no handler was owed that. */
static bool tell_drained(Session *session)
{
    bool owed = !list_is_empty(&session->drained);

    while (!list_is_empty(&session->drained)) {
        Exchange *exchange = CONTAINER_OF(session->drained.next, Exchange, drained);

        list_remove(&exchange->drained);
        if (!exchange->response.ended) {
            exchange->handler->drained(exchange->state);
        }
    }
    return owed;
}

/* After a GOAWAY of either side, and the last stream. */
static bool is_over(const Session *session)
{
    return !nghttp2_session_want_read(session->library) &&
           !nghttp2_session_want_write(session->library);
}

static bool send_frames(void *context)
{
    Session *session = context;
    Stream *stream = session->remote->stream;

    if (session->close_ms != 0 && system_monotonic_ms() >= session->close_ms) {
        (void)give_up(session, NGHTTP2_NO_ERROR, "No request has come");
    }
    do {
        queue_frames(session);
    } while (http2_pings_review(&session->pings, session->library));
    if (session->failure != NULL || is_over(session)) {
        stream_flush(stream);
        if (session->failure != NULL || stream_backlog(stream) == 0) {
            stream_close(stream, session->failure != NULL ? session->failure : "Ended by GOAWAY");
        }
        return false;
    }
    return tell_drained(session);
}

static bool has_unsent(void *context)
{
    Session *session = context;

    LIST_EACH (node, &session->exchanges) {
        if (CONTAINER_OF(node, Exchange, membership)->response.unsent.bytes > 0) {
            return true;
        }
    }
    return false;
}

static void close_session(void *context)
{
    Session *session = context;

    LIST_EACH (node, &session->exchanges) {
        close_exchange(session, CONTAINER_OF(node, Exchange, membership));
    }
    http2_library_close(session->library);
    http2_head_free(&session->head);
    free(session);
}

const Protocol HTTP2_PROTOCOL = {
    .open = open_session,
    .wants_input = wants_input,
    .receive = receive,
    .send = send_frames,
    .stop = say_goodbye,
    .has_unsent = has_unsent,
    .close = close_session,
};
