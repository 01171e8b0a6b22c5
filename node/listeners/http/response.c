#include "node/listeners/http/response.h"

#include "node/json/json.h"
#include "wal/base/lookup.h"
#include "wal/base/pack.h"

#include <stdlib.h>

#define STREAM_BLOCK_BYTES (4 * KIB)

static const unsigned CODES[] = {
    [STATUS_BAD_REQUEST] = 400,      [STATUS_TOO_LARGE] = 413,
    [STATUS_UNAUTHORIZED] = 401,     [STATUS_FORBIDDEN] = 403,
    [STATUS_NOT_FOUND] = 404,        [STATUS_CONFLICT] = 409,
    [STATUS_UNIQUE_VIOLATION] = 409, [STATUS_CONDITION_FAILED] = 412,
    [STATUS_SNAPSHOT_TOO_OLD] = 410, [STATUS_OVERLOADED] = 429,
    [STATUS_NO_SPACE] = 507,         [STATUS_NOT_CAUGHT_UP] = 503,
    [STATUS_UNAVAILABLE] = 503,      [STATUS_UNKNOWN_OUTCOME] = 504,
};

/* With these a browser takes no stored value for a page or a script, lends no response to another
 * origin, and lets the status page load nothing from elsewhere and parse no text as HTML. */
static const char *const HEADERS[][2] = {
    {"Cache-Control", "no-store"},
    {"X-Content-Type-Options", "nosniff"},
    {"Cross-Origin-Resource-Policy", "same-origin"},
    {"Content-Security-Policy", "default-src 'self'; base-uri 'none'; frame-ancestors 'none'; "
                                "require-trusted-types-for 'script'"},
};

static unsigned code_of(Bytes reply)
{
    Bytes name = lookup_bytes(reply, "error");

    if (name.size == 0) {
        return MHD_HTTP_OK;
    }
    for (Status status = STATUS_BAD_REQUEST; status < COUNT_OF(CODES); status++) {
        if (bytes_equal(name, bytes_of_string(status_name(status)))) {
            return CODES[status];
        }
    }
    return MHD_HTTP_INTERNAL_SERVER_ERROR;
}

void http_append_json(Buffer *out, Bytes value)
{
    Error error;
    Status status = json_from_msgpack(value, out, &error);

    ASSERT(status == STATUS_OK);
}

void http_response_of_reply(HttpResponse *response, Bytes reply)
{
    response->code = code_of(reply);
    response->type = "application/json";
    http_append_json(&response->body, reply);
    buffer_append(&response->body, bytes_of_string("\n"));
}

void http_response_of_error(HttpResponse *response, const Error *error)
{
    Buffer reply = {0};

    pack_error(&reply, error, 0);
    http_response_of_reply(response, buffer_bytes(&reply));
    buffer_free(&reply);
}

static enum MHD_Result queue(struct MHD_Connection *http, const HttpResponse *response,
                             struct MHD_Response *made)
{
    ASSERT(made != NULL);
    MHD_add_response_header(made, "Content-Type", response->type);
    for (size_t i = 0; i < COUNT_OF(HEADERS); i++) {
        MHD_add_response_header(made, HEADERS[i][0], HEADERS[i][1]);
    }
    if (response->code == MHD_HTTP_TOO_MANY_REQUESTS ||
        response->code == MHD_HTTP_SERVICE_UNAVAILABLE) {
        MHD_add_response_header(made, "Retry-After", "1");
    }
    if (response->code == MHD_HTTP_UNAUTHORIZED) {
        MHD_add_response_header(made, "WWW-Authenticate", "Bearer realm=\"tidemark\"");
    }
    if (response->allow[0] != '\0') {
        MHD_add_response_header(made, "Allow", response->allow);
    }
    if (response->confirmed != NULL) {
        MHD_add_response_header(made, "Tidemark-Confirmed", response->confirmed);
    }
    if (response->tag.text[0] != '\0') {
        MHD_add_response_header(made, "ETag", response->tag.text);
    }
    if (response->closes) {
        MHD_add_response_header(made, "Connection", "close");
    }
    enum MHD_Result result = MHD_queue_response(http, response->code, made);
    MHD_destroy_response(made);
    return result;
}

enum MHD_Result http_response_send(struct MHD_Connection *http, HttpResponse *response)
{
    Buffer body = response->body;

    response->body = (Buffer){0};
    return queue(http, response,
                 MHD_create_response_from_buffer_with_free_callback(body.size, body.data, free));
}

enum MHD_Result http_response_stream(struct MHD_Connection *http, const char *type, bool head_only,
                                     MHD_ContentReaderCallback reader, void *context)
{
    struct MHD_Response *made = MHD_create_response_from_callback(
        MHD_SIZE_UNKNOWN, STREAM_BLOCK_BYTES, reader, context, NULL);

    /* The library would send the last chunk even so. This way it sends none, and closes. */
    if (head_only) {
        MHD_set_response_options(made, MHD_RF_HTTP_VERSION_1_0_ONLY, MHD_RO_END);
    }
    /* nginx would hold the events back. */
    MHD_add_response_header(made, "X-Accel-Buffering", "no");
    return queue(http, &(HttpResponse){.code = MHD_HTTP_OK, .type = type}, made);
}
