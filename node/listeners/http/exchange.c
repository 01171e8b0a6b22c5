#include "node/listeners/http/exchange.h"

#include "node/listeners/guard.h"
#include "node/listeners/http/events.h"
#include "node/listeners/http/head.h"
#include "node/listeners/http/reply.h"
#include "node/listeners/http/routes.h"
#include "wal/base/bounds.h"
#include "wal/base/memory.h"

/* A larger body counts against the listener's bound. */
#define SMALL_BODY_BYTES (32 * KIB)
#define LARGE_BODY_BYTES_MAX (256 * MIB)
/* Clients whose token is yet to be seen cannot take it all from the others. */
#define STRANGER_BODY_BYTES_MAX (LARGE_BODY_BYTES_MAX / 2)
/* A client that is busy sending would lose an early refusal to the reset that follows it. So a
 * refused body is read to its end and dropped, unless it is larger than this. */
#define DROPPED_BODY_BYTES_MAX (2 * REQUEST_BYTES_MAX)

typedef enum Stage {
    STAGE_ARRIVING, /* only the request line is here */
    STAGE_RECEIVING,
    STAGE_LOOKING_AHEAD,
    STAGE_TRANSLATING,
    STAGE_ASKING,
    STAGE_RENDERING,
    STAGE_ANSWERED, /* the response is made; what remains of the body is dropped */
} Stage;

typedef struct Exchange {
    Site *site;
    HttpClient *client;
    Stage stage;
    const HttpRoute *route;
    HttpRequest request;
    const char *target_end;
    Framing framing;
    bool stranger; /* its headers do not say who it is */
    Buffer path;
    Buffer body;
    uint64_t received_bytes; /* kept or dropped */
    WireRequest wire;
    Buffer reply;
    HttpResponse response;
    Events *events;
} Exchange;

static size_t counted_bytes(size_t body_bytes)
{
    return body_bytes > SMALL_BODY_BYTES ? body_bytes : 0;
}

static void drop_body(Exchange *exchange)
{
    exchange->site->large_body_bytes -= counted_bytes(exchange->body.size);
    buffer_free(&exchange->body);
    exchange->request.body = (Bytes){0};
}

static void refuse(Exchange *exchange, const Error *error)
{
    http_response_of_error(&exchange->response, error);
    exchange->stage = STAGE_ANSWERED;
    drop_body(exchange);
}

/* For a request after which the connection cannot be used. */
static void refuse_and_close(Exchange *exchange, const Error *error)
{
    refuse(exchange, error);
    exchange->response.closes = true;
    if (exchange->framing.unknown_coding) {
        exchange->response.code = MHD_HTTP_NOT_IMPLEMENTED;
    }
}

static Status check_body_size(const Exchange *exchange, uint64_t size, Error *error)
{
    size_t others = exchange->site->large_body_bytes - counted_bytes(exchange->body.size);
    size_t bytes_max = exchange->stranger ? STRANGER_BODY_BYTES_MAX : LARGE_BODY_BYTES_MAX;

    if (size > 0 && strcmp(exchange->route->method, "POST") != 0 &&
        strcmp(exchange->route->method, "PUT") != 0) {
        return FAIL(error, STATUS_BAD_REQUEST,
                    "%s takes no body; give parameters in the query, or use POST /v1/OP",
                    exchange->route->method);
    }
    if (size > REQUEST_BYTES_MAX) {
        return FAIL(error, STATUS_TOO_LARGE, "the body is over the limit of %zu MiB; split it",
                    REQUEST_BYTES_MAX / MIB);
    }
    if (size > SMALL_BODY_BYTES && others + size > bytes_max) {
        return FAIL(error, STATUS_OVERLOADED,
                    "the node is receiving its limit of %zu MiB of large requests; try again later",
                    bytes_max / MIB);
    }
    return STATUS_OK;
}

/* Without a body this can wait for the dispatcher, which checks every request in any case. */
static Status authenticate(Exchange *exchange, Error *error)
{
    const HttpRoute *route = exchange->route;
    WireRequest *wire = &exchange->wire;

    if ((exchange->framing.length == 0 && !exchange->framing.chunked) ||
        route->kind == HTTP_ROUTE_PROBE || route->kind == HTTP_ROUTE_FILE) {
        return STATUS_OK;
    }
    wire_request_open(wire, bytes_of_string(""));
    bool has_token = http_token_pack(&exchange->request, wire);
    Status status = http_client_authenticate(exchange->client, wire_request_map(wire), error);

    /* Without the header, the token may be among the fields. */
    exchange->stranger = status != STATUS_OK;
    return !has_token && http_route_takes_fields(route) ? STATUS_OK : status;
}

static Status check_headers(Exchange *exchange, Error *error)
{
    if (exchange->site->on_loopback) {
        TRY(guard_host(exchange->request.host, error));
    }
    TRY(http_route_check(exchange->route, &exchange->request, error));
    TRY(authenticate(exchange, error));
    return check_body_size(exchange, exchange->framing.length, error);
}

static Status check_head(Exchange *exchange, Error *error)
{
    TRY(http_head_check_whole(&exchange->request, exchange->target_end, error));
    TRY(http_head_check_headers(&exchange->request, &exchange->framing, error));
    return http_client_admit(exchange->client, error);
}

/* Leaves the exchange receiving, or answered. */
static void take_head(Exchange *exchange, const char *target)
{
    HttpRequest *request = &exchange->request;
    Error error;

    if (check_head(exchange, &error) != STATUS_OK) {
        refuse_and_close(exchange, &error);
        return;
    }
    http_unescape(http_head_locate(request, target), &exchange->path);
    exchange->route = http_route_find(request->method, buffer_bytes(&exchange->path),
                                      &request->rest, &exchange->response);
    exchange->stage = exchange->route != NULL ? STAGE_RECEIVING : STAGE_ANSWERED;
    if (exchange->route != NULL && check_headers(exchange, &error) != STATUS_OK) {
        refuse(exchange, &error);
    }
}

static void receive(Exchange *exchange, Bytes piece)
{
    size_t before = exchange->body.size;
    Error error;

    if (check_body_size(exchange, before + piece.size, &error) != STATUS_OK) {
        refuse(exchange, &error);
        return;
    }
    buffer_append(&exchange->body, piece);
    exchange->request.body = buffer_bytes(&exchange->body);
    exchange->site->large_body_bytes += counted_bytes(exchange->body.size) - counted_bytes(before);
}

/* Any thread. Makes the wire request, or else the response. */
static void translate(void *context)
{
    Exchange *exchange = context;
    Error error;

    if (http_route_translate(exchange->route, &exchange->request, &exchange->wire, &error) !=
        STATUS_OK) {
        http_response_of_error(&exchange->response, &error);
    }
}

/* Any thread. */
static void render(void *context)
{
    Exchange *exchange = context;
    Bytes reply = buffer_bytes(&exchange->reply);

    if (exchange->route->kind == HTTP_ROUTE_EVENTS && !reply_is_error(reply)) {
        exchange->events = events_create(exchange->client, &exchange->request, reply);
    } else {
        http_route_render(exchange->route, &exchange->request, reply, &exchange->response);
    }
    buffer_free(&exchange->reply);
}

static Stage start_translating(Exchange *exchange)
{
    http_client_convert(exchange->client, exchange->body.size, translate, exchange);
    return STAGE_TRANSLATING;
}

static Stage start_serving(Exchange *exchange)
{
    if (exchange->route->kind == HTTP_ROUTE_FILE) {
        render(exchange);
        return STAGE_ANSWERED;
    }
    exchange->request.cluster = http_client_cluster(exchange->client);
    if (!http_route_look_ahead(exchange->route, &exchange->request, &exchange->wire)) {
        return start_translating(exchange);
    }
    http_client_ask(exchange->client, wire_request_map(&exchange->wire));
    return STAGE_LOOKING_AHEAD;
}

static Stage take_current(Exchange *exchange)
{
    Buffer taken = http_client_take_reply(exchange->client);
    Bytes reply = buffer_bytes(&taken);
    bool failed = reply_is_error(reply);

    if (failed) {
        http_response_of_reply(&exchange->response, reply);
    }
    exchange->request.current = preconditions_current_of(reply);
    buffer_free(&taken);
    return failed ? STAGE_ANSWERED : start_translating(exchange);
}

/* Starts the work of the stage that follows the present one, and returns that stage. */
static Stage start_next_stage(Exchange *exchange)
{
    HttpClient *client = exchange->client;

    switch (exchange->stage) {
    case STAGE_RECEIVING:
        return start_serving(exchange);
    case STAGE_LOOKING_AHEAD:
        return take_current(exchange);
    case STAGE_TRANSLATING:
        drop_body(exchange);
        if (exchange->response.code != 0) {
            return STAGE_ANSWERED;
        }
        (exchange->route->kind == HTTP_ROUTE_PROBE ? http_client_probe : http_client_ask)(
            client, wire_request_map(&exchange->wire));
        buffer_free(&exchange->wire.bytes);
        return STAGE_ASKING;
    case STAGE_ASKING:
        exchange->reply = http_client_take_reply(client);
        /* The cluster may have formed while the read waited. */
        exchange->request.cluster = http_client_cluster(client);
        http_client_convert(client, exchange->reply.size, render, exchange);
        return STAGE_RENDERING;
    default:
        return STAGE_ANSWERED;
    }
}

static enum MHD_Result respond(Exchange *exchange)
{
    struct MHD_Connection *http = exchange->request.http;

    http_client_note_unread(exchange->client, exchange->response.body.size);
    if (exchange->events != NULL) {
        return http_response_stream(http, "text/event-stream",
                                    strcmp(exchange->request.method, "HEAD") == 0, events_read,
                                    exchange->events);
    }
    return http_response_send(http, &exchange->response);
}

static enum MHD_Result go_on(Exchange *exchange)
{
    while (exchange->stage != STAGE_ANSWERED) {
        Wait wait =
            exchange->stage == STAGE_RECEIVING ? WAIT_OVER : http_client_wait(exchange->client);

        if (wait != WAIT_OVER) {
            return wait == WAIT_SUSPENDED ? MHD_YES : MHD_NO;
        }
        exchange->stage = start_next_stage(exchange);
    }
    return respond(exchange);
}

/* The library closes the connection after a response that does not wait for the body. */
static bool must_answer_at_once(const Exchange *exchange)
{
    bool asks_first = http_header(&exchange->request, "Expect") != NULL;

    return exchange->stage == STAGE_ANSWERED && (asks_first || exchange->response.closes ||
                                                 exchange->framing.length > DROPPED_BODY_BYTES_MAX);
}

void *exchange_begin(void *site, const char *target, struct MHD_Connection *http)
{
    Exchange *exchange = NEW(Exchange);
    Error error;

    exchange->site = site;
    exchange->client = http_client_of(http);
    exchange->request.http = http;
    exchange->target_end = strchr(target, '\0');
    if (header_check_target(target, &error) != STATUS_OK) {
        refuse_and_close(exchange, &error);
    }
    return exchange;
}

enum MHD_Result exchange_advance(void *site, struct MHD_Connection *http, const char *target,
                                 const char *method, const char *version, const char *piece,
                                 size_t *piece_size, void **context)
{
    Exchange *exchange = *context;

    (void)site;
    (void)http;
    if (exchange->request.method == NULL) {
        exchange->request.method = method;
        exchange->request.version = version;
        if (exchange->stage == STAGE_ARRIVING) {
            take_head(exchange, target);
        }
        return must_answer_at_once(exchange) ? respond(exchange) : MHD_YES;
    }
    if (*piece_size == 0) {
        return go_on(exchange);
    }
    if (exchange->stage == STAGE_RECEIVING) {
        receive(exchange, bytes_of(piece, *piece_size));
    }
    exchange->received_bytes += *piece_size;
    *piece_size = 0;
    /* The library can send no response in the middle of a body. */
    return exchange->received_bytes <= DROPPED_BODY_BYTES_MAX ? MHD_YES : MHD_NO;
}

void exchange_end(void *site, struct MHD_Connection *http, void **context,
                  enum MHD_RequestTerminationCode reason)
{
    Exchange *exchange = *context;

    (void)site;
    if (reason == MHD_REQUEST_TERMINATED_WITH_ERROR) {
        /* With TLS, the library may close the connection and yet keep its descriptor until every
         * older one has gone. One with a timeout of its own is looked at in each turn. */
        MHD_set_connection_option(http, MHD_CONNECTION_OPTION_TIMEOUT, 1U);
    }
    if (exchange == NULL) {
        return;
    }
    if (exchange->events != NULL) {
        events_destroy(exchange->events);
    }
    http_client_note_unread(exchange->client, 0);
    drop_body(exchange);
    buffer_free(&exchange->path);
    buffer_free(&exchange->wire.bytes);
    buffer_free(&exchange->reply);
    buffer_free(&exchange->response.body);
    free(exchange);
    *context = NULL;
}
