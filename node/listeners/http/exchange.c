#include "node/listeners/http/exchange.h"

#include "node/listeners/http/events.h"
#include "node/listeners/http/guard.h"
#include "node/listeners/http/reply.h"
#include "node/listeners/http/routes.h"
#include "wal/base/bounds.h"
#include "wal/base/memory.h"

/* A larger body counts against the listener's bound. */
#define SMALL_BODY_BYTES (32 * KIB)
#define LARGE_BODY_BYTES_MAX (256 * MIB)

typedef enum Stage {
    STAGE_RECEIVING,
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
    Buffer path;
    Buffer body;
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

static Status check_body_size(const Exchange *exchange, uint64_t size, Error *error)
{
    size_t others = exchange->site->large_body_bytes - counted_bytes(exchange->body.size);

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
    if (others + counted_bytes(size) > LARGE_BODY_BYTES_MAX) {
        return FAIL(error, STATUS_OVERLOADED,
                    "the node is receiving its limit of %zu MiB of large requests; try again later",
                    LARGE_BODY_BYTES_MAX / MIB);
    }
    return STATUS_OK;
}

static Status check_headers(const Exchange *exchange, Error *error)
{
    const HttpRequest *request = &exchange->request;
    const char *length = http_header(request, "Content-Length");
    const char *encoding = http_header(request, "Content-Encoding");
    uint64_t size;

    if (exchange->site->on_loopback) {
        TRY(http_guard_host(request, error));
    }
    /* The page's files hold no data, and a link to the page may be anywhere and carry anything. */
    if (exchange->route->kind != HTTP_ROUTE_FILE) {
        TRY(http_guard_origin(request, error));
        TRY(http_query_check(request, exchange->route->parameters, error));
    }
    if (encoding != NULL && strcasecmp(encoding, "identity") != 0) {
        return FAIL(error, STATUS_BAD_REQUEST,
                    "Content-Encoding is not supported; send the body uncompressed");
    }
    return length != NULL && http_parse_number(length, &size)
               ? check_body_size(exchange, size, error)
               : STATUS_OK;
}

static Exchange *begin(Site *site, struct MHD_Connection *http, const char *path,
                       const char *method)
{
    Exchange *exchange = NEW(Exchange);
    Error error;

    exchange->site = site;
    exchange->client = http_client_of(http);
    exchange->request.http = http;
    if (http_client_check_admitted(exchange->client, &error) != STATUS_OK) {
        exchange->response.closes = true;
        refuse(exchange, &error);
        return exchange;
    }
    http_unescape(path, &exchange->path);
    exchange->route = http_route_find(method, buffer_bytes(&exchange->path),
                                      &exchange->request.rest, &exchange->response);
    if (exchange->route == NULL) {
        exchange->stage = STAGE_ANSWERED;
    } else if (check_headers(exchange, &error) != STATUS_OK) {
        refuse(exchange, &error);
    }
    return exchange;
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

/* Starts the work of the stage that follows the present one, and returns that stage. */
static Stage start_next_stage(Exchange *exchange)
{
    HttpClient *client = exchange->client;

    switch (exchange->stage) {
    case STAGE_RECEIVING:
        if (exchange->route->kind == HTTP_ROUTE_FILE) {
            render(exchange);
            return STAGE_ANSWERED;
        }
        http_client_convert(client, exchange->body.size, translate, exchange);
        return STAGE_TRANSLATING;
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
        return http_response_stream(http, "text/event-stream", events_read, exchange->events);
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

enum MHD_Result exchange_advance(void *site, struct MHD_Connection *http, const char *path,
                                 const char *method, const char *version, const char *piece,
                                 size_t *piece_size, void **context)
{
    Exchange *exchange = *context;

    (void)version;
    if (exchange == NULL) {
        *context = exchange = begin(site, http, path, method);
        /* A client that is busy sending would lose an early refusal to the reset that follows it.
         * One that has asked first is listening. */
        bool listens = http_header(&exchange->request, "Expect") != NULL;
        return exchange->stage == STAGE_ANSWERED && listens ? respond(exchange) : MHD_YES;
    }
    if (*piece_size == 0) {
        return go_on(exchange);
    }
    if (exchange->stage == STAGE_RECEIVING) {
        receive(exchange, bytes_of(piece, *piece_size));
    }
    *piece_size = 0;
    return MHD_YES;
}

void exchange_end(void *site, struct MHD_Connection *http, void **context,
                  enum MHD_RequestTerminationCode reason)
{
    Exchange *exchange = *context;

    (void)site;
    (void)http;
    (void)reason;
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
