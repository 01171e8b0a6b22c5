#include "node/listeners/http/routes.h"

#include "node/api/operations.h"
#include "node/listeners/guard.h"
#include "node/listeners/http/bodies.h"
#include "node/listeners/http/events.h"
#include "node/listeners/http/metrics.h"
#include "node/listeners/http/page.h"
#include "node/listeners/http/reply.h"
#include "wal/base/lookup.h"
#include "wal/base/pack.h"
#include "wal/base/text.h"

#include <inttypes.h>
#include <stdio.h>
#include <strings.h>
#include <xxhash.h>

#define READY_TIMEOUT_MS 900 /* within the second that probes commonly allow */

#define ANY (TAKES(CLUSTER) | TAKES(TIMEOUT_MS))
#define VIEW (TAKES(AT) | TAKES(AT_LEAST) | TAKES(PIN))
#define RANGE (TAKES(PREFIX) | TAKES(FROM) | TAKES(TO))
#define FEED (RANGE | TAKES(AFTER) | TAKES(HEARTBEAT_MS) | TAKES(CLUSTER))

static Status add_key(const HttpRequest *request, WireRequest *wire, Error *error)
{
    (void)error;
    pack_key(wire_request_field(wire, "key"), request->rest);
    return STATUS_OK;
}

static Status add_key_and_value(const HttpRequest *request, WireRequest *wire, Error *error)
{
    TRY(add_key(request, wire, error));
    return http_body_as_value(request, wire_request_field(wire, "value"), error);
}

static void render_entry(const HttpRequest *request, Bytes reply, HttpResponse *response)
{
    Bytes entry = lookup_field(reply, "entry");
    Item confirmed = reply_item(reply, "confirmed");
    bool by_name = confirmed.type == ITEM_BOOL;

    /* A raw value has no place for it. */
    if (by_name) {
        response->confirmed = confirmed.boolean ? "true" : "false";
    }
    if (reply_item(reply, "entry").type == ITEM_NIL) {
        Buffer absent = {0};
        Error error;

        error_format(&error, STATUS_NOT_FOUND, "there is no key %s",
                     text_quote(request->rest).text);
        pack_error(&absent, &error, by_name ? 2 : 1);
        pack_uint_field(&absent, "view", lookup_number(reply, "view"));
        if (by_name) {
            pack_bool_field(&absent, "confirmed", confirmed.boolean);
        }
        http_response_of_reply(response, buffer_bytes(&absent));
        buffer_free(&absent);
        return;
    }
    if (http_query_flag(request, PARAMETER_RAW)) {
        http_body_of_value(lookup_field(entry, "value"), response);
    } else {
        http_response_of_reply(response, reply);
    }
    preconditions_apply(request, lookup_number(entry, "commit"), response);
}

/* Answers with those fields of a reply, or of its `stats`, that `names` lists before a NULL. */
static void render_fields(Bytes reply, const char *const *names, HttpResponse *response)
{
    Buffer chosen = {0};
    size_t opened = pack_map_open(&chosen);
    size_t count = 0;

    for (; *names != NULL; names++) {
        Bytes value = lookup_field(reply, *names);

        value = value.size > 0 ? value : lookup_field(lookup_field(reply, "stats"), *names);
        if (value.size > 0) {
            pack_string(&chosen, *names);
            buffer_append(&chosen, value);
            count++;
        }
    }
    pack_close(&chosen, opened, count);
    http_response_of_reply(response, buffer_bytes(&chosen));
    buffer_free(&chosen);
}

static void render_vacuum(const HttpRequest *request, Bytes status, HttpResponse *response)
{
    static const char *const names[] = {"commit",
                                        "horizon",
                                        "versions",
                                        "version_log_bytes",
                                        "log_high_water_bytes",
                                        "readers",
                                        "reader_max_age_ms",
                                        "vacuum_passes",
                                        "versions_swept",
                                        "retention_shortened",
                                        NULL};

    (void)request;
    render_fields(status, names, response);
}

static void render_health(const HttpRequest *request, Bytes status, HttpResponse *response)
{
    (void)request;
    render_fields(status, (const char *const[]){"id", "role", NULL}, response);
}

/* A node is ready when it can serve a linearizable read, and this is the cheapest. */
static Status add_probe(const HttpRequest *request, WireRequest *wire, Error *error)
{
    uint64_t given;

    (void)error;
    pack_uint(wire_request_field(wire, "limit"), 1);
    if (!http_query_number(request, PARAMETER_TIMEOUT_MS, &given)) {
        pack_uint(wire_request_field(wire, "timeout_ms"), READY_TIMEOUT_MS);
    }
    return STATUS_OK;
}

static void render_readiness(const HttpRequest *request, Bytes reply, HttpResponse *response)
{
    (void)request;
    render_fields(reply, (const char *const[]){"view", NULL}, response);
}

static void render_metrics(const HttpRequest *request, Bytes status, HttpResponse *response)
{
    (void)request;
    response->code = MHD_HTTP_OK;
    response->type = "text/plain; version=0.0.4; charset=utf-8";
    metrics_write(status, &response->body);
}

static void render_file(const HttpRequest *request, Bytes nothing, HttpResponse *response)
{
    const PageFile *file = page_find(request->rest);

    (void)nothing;
    response->code = MHD_HTTP_OK;
    response->type = file->type;
    buffer_append(&response->body, file->content);
}

static const HttpRoute ROUTES[] = {
    {"GET", "/v1/kv/*", "get", add_key, render_entry, ANY | VIEW | TAKES(RAW),
     .preconditions = PRECONDITIONS_READ},
    {"PUT", "/v1/kv/*", "put", add_key_and_value, NULL, ANY | TAKES(LEASE),
     .preconditions = PRECONDITIONS_WRITE},
    {"DELETE", "/v1/kv/*", "delete", add_key, NULL, ANY, .preconditions = PRECONDITIONS_WRITE},
    {"GET", "/v1/status", "status"},
    {"GET", "/v1/changes", EVENTS_OPENING_OP, events_complete_opening, NULL, FEED,
     HTTP_ROUTE_EVENTS},
    {"POST", "/v1/*", NULL, http_body_as_fields},
    {"GET", "/admin/mvcc/readers", "readers"},
    {"GET", "/admin/mvcc/vacuum", "status", NULL, render_vacuum},
    {"POST", "/admin/mvcc/vacuum/trigger", "vacuum", http_body_as_fields},
    {"GET", "/metrics", "status", NULL, render_metrics},
    {"GET", "/healthz", "status", NULL, render_health, .kind = HTTP_ROUTE_PROBE},
    {"GET", "/readyz", "log", add_probe, render_readiness, TAKES(TIMEOUT_MS), HTTP_ROUTE_PROBE},
    {"GET", "/*", .render = render_file, .kind = HTTP_ROUTE_FILE,
     .preconditions = PRECONDITIONS_STALE},
};

static bool serves_path(const HttpRoute *route, Bytes path, Bytes *rest)
{
    Bytes own = bytes_of(route->path, strcspn(route->path, "*"));
    const Operation *operation;
    Error unknown;

    if (!bytes_start_with(path, own)) {
        return false;
    }
    *rest = bytes_after(path, own.size);
    if (route->kind == HTTP_ROUTE_FILE) {
        return page_find(*rest) != NULL;
    }
    if (route->op == NULL) {
        return operation_find(*rest, false, &operation, &unknown) == STATUS_OK;
    }
    return rest->size == 0 || route->path[own.size] == '*';
}

static void refuse_route(const char *method, Bytes path, HttpResponse *response)
{
    Error error;

    if (response->allow[0] == '\0') {
        error_format(&error, STATUS_NOT_FOUND, "there is no route %s", text_quote(path).text);
        error_format_hint(&error, "keys are at /v1/kv/KEY, and operations at POST /v1/OP");
        http_response_of_error(response, &error);
        return;
    }
    error_format(&error, STATUS_BAD_REQUEST, "%s does not take the method %s",
                 text_quote(path).text, text_quote(bytes_of_string(method)).text);
    error_format_hint(&error, "it takes %s", response->allow);
    http_response_of_error(response, &error);
    response->code = MHD_HTTP_METHOD_NOT_ALLOWED;
}

const HttpRoute *http_route_find(const char *method, Bytes path, Bytes *rest,
                                 HttpResponse *response)
{
    /* The library leaves out the body of a response to HEAD. */
    const char *wanted = strcmp(method, "HEAD") == 0 ? "GET" : method;
    char allow[sizeof response->allow] = "";

    for (const HttpRoute *route = ROUTES; route < ROUTES + COUNT_OF(ROUTES); route++) {
        size_t used = strlen(allow);

        if (!serves_path(route, path, rest)) {
            continue;
        }
        if (strcmp(wanted, route->method) == 0) {
            return route;
        }
        (void)snprintf(allow + used, sizeof allow - used, "%s%s", used > 0 ? ", " : "",
                       route->method);
    }
    memcpy(response->allow, allow, sizeof allow);
    refuse_route(method, path, response);
    return NULL;
}

static Status check_origin(const HttpRequest *request, Error *error)
{
    const char *origin = http_header(request, "Origin");
    const char *site = http_header(request, "Sec-Fetch-Site");

    return guard_origin(request->host, origin != NULL ? bytes_of_string(origin) : (Bytes){0},
                        site != NULL ? bytes_of_string(site) : (Bytes){0}, error);
}

Status http_route_check(const HttpRoute *route, const HttpRequest *request, Error *error)
{
    const char *encoding = http_header(request, "Content-Encoding");

    /* The page's files hold no data, and a link to the page may be anywhere and carry anything. */
    if (route->kind != HTTP_ROUTE_FILE) {
        TRY(check_origin(request, error));
        TRY(http_query_check(request, route->parameters, error));
    }
    if (encoding != NULL && strcasecmp(encoding, "identity") != 0) {
        return FAIL(error, STATUS_BAD_REQUEST,
                    "Content-Encoding is not supported; send the body uncompressed");
    }
    if (http_header(request, "Content-Range") != NULL) {
        return FAIL(error, STATUS_BAD_REQUEST,
                    "Content-Range is not supported; send the whole body");
    }
    return preconditions_check(request, route->preconditions, error);
}

bool http_route_takes_fields(const HttpRoute *route)
{
    return route->complete == http_body_as_fields;
}

bool http_route_look_ahead(const HttpRoute *route, const HttpRequest *request, WireRequest *wire)
{
    uint64_t timeout_ms;

    if (route->preconditions != PRECONDITIONS_WRITE || !preconditions_need_current(request)) {
        return false;
    }
    wire_request_open(wire, bytes_of_string("get"));
    pack_key(wire_request_field(wire, "key"), request->rest);
    if (http_query_number(request, PARAMETER_TIMEOUT_MS, &timeout_ms)) {
        pack_uint(wire_request_field(wire, "timeout_ms"), timeout_ms);
    }
    http_token_pack(request, wire);
    return true;
}

/* Each Idempotency-Key is a session of one write. Its name covers the operation and its key too,
 * so that a header that is reused by mistake does not swallow a write to another key. Nodes of
 * different releases must agree on this name. */
static Status add_session(const char *header, Bytes op, WireRequest *wire, Error *error)
{
    const Operation *operation;
    Buffer scope = {0};
    Bytes encoded_key = lookup_field(wire_request_map(wire), "key");
    Bytes key;
    char name[sizeof "http-" + 2 * sizeof(XXH128_hash_t)];

    TRY(operation_find(op, false, &operation, error));
    if ((operation->shape.optional & HAS(SESSION)) == 0) {
        return STATUS_OK;
    }
    if (header[0] == '\0') {
        return FAIL(error, STATUS_BAD_REQUEST, "Idempotency-Key is empty; give a unique text");
    }
    if (lookup_field(wire_request_map(wire), "session").size > 0) {
        return FAIL(error, STATUS_BAD_REQUEST, "give Idempotency-Key or \"session\", not both");
    }
    buffer_printf(&scope, "%s\n%s\n", operation->shape.name, header);
    if (unpack_bytes(&encoded_key, &key)) {
        buffer_append(&scope, key);
    }
    XXH128_hash_t hash = XXH3_128bits(scope.data, scope.size);
    buffer_free(&scope);
    (void)snprintf(name, sizeof name, "http-%016" PRIx64 "%016" PRIx64, hash.high64, hash.low64);
    pack_string(wire_request_field(wire, "session"), name);
    pack_uint(wire_request_field(wire, "seq"), 1);
    return STATUS_OK;
}

Status http_route_translate(const HttpRoute *route, const HttpRequest *request, WireRequest *wire,
                            Error *error)
{
    Bytes op = route->op != NULL ? bytes_of_string(route->op) : request->rest;
    const char *idempotency_key = http_header(request, "Idempotency-Key");

    wire_request_open(wire, op);
    http_query_pack(request, wire);
    if (route->kind != HTTP_ROUTE_PROBE) {
        http_token_pack(request, wire);
    }
    if (route->preconditions == PRECONDITIONS_WRITE) {
        TRY(preconditions_pack(request, wire, error));
    }
    if (route->complete != NULL) {
        TRY(route->complete(request, wire, error));
    }
    return idempotency_key != NULL ? add_session(idempotency_key, op, wire, error) : STATUS_OK;
}

void http_route_render(const HttpRoute *route, const HttpRequest *request, Bytes reply,
                       HttpResponse *response)
{
    if (route->render == NULL || reply_is_error(reply)) {
        http_response_of_reply(response, reply);
    } else {
        route->render(request, reply, response);
    }
}
