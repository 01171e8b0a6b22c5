#include "node/listeners/http/bodies.h"

#include "node/json/json.h"
#include "wal/base/bounds.h"
#include "wal/base/lookup.h"
#include "wal/base/pack.h"
#include "wal/base/text.h"
#include "wal/base/unpack.h"

#include <ctype.h>
#include <strings.h>

typedef enum Form {
    FORM_UNSTATED,
    FORM_JSON,
    FORM_TEXT,
    FORM_BYTES,
} Form;

/* Windows editors put a byte-order mark before JSON, where it is not allowed. */
static Bytes json_text(Bytes body)
{
    Bytes mark = bytes_of_string("\xEF\xBB\xBF");

    return bytes_start_with(body, mark) ? bytes_after(body, mark.size) : body;
}

static Status add_fields(Bytes map, WireRequest *wire, Error *error)
{
    Bytes own_op = lookup_field(wire_request_map(wire), "op");
    Bytes op_name = bytes_of_string("\xA2op");
    bool repeats_op = lookup_field(map, "op").size > 0;
    size_t count;
    Bytes name;
    Bytes value;

    if (repeats_op && !bytes_equal(lookup_field(map, "op"), own_op)) {
        return FAIL(error, STATUS_BAD_REQUEST,
                    "\"op\" names another operation than the path does; leave it out");
    }
    if (!unpack_map(&map, &count)) {
        return FAIL(error, STATUS_BAD_REQUEST,
                    "the body must be a JSON object of the operation's fields");
    }
    /* Floats swell, and a copy that the parser would refuse is not worth its memory. */
    if (map.size > REQUEST_BYTES_MAX) {
        return FAIL(error, STATUS_TOO_LARGE,
                    "as MessagePack the body is over the limit of %zu MiB; split it",
                    REQUEST_BYTES_MAX / MIB);
    }
    while (unpack_value(&map, &name) && unpack_value(&map, &value)) {
        if (!bytes_equal(name, op_name)) {
            buffer_append(&wire->bytes, name);
            buffer_append(&wire->bytes, value);
            wire->fields++;
        }
    }
    return STATUS_OK;
}

Status http_body_as_fields(const HttpRequest *request, WireRequest *wire, Error *error)
{
    Buffer map = {0};

    if (request->body.size == 0) {
        return STATUS_OK;
    }
    Status status = json_to_msgpack(json_text(request->body), &map, error);
    if (status == STATUS_OK) {
        status = add_fields(buffer_bytes(&map), wire, error);
    }
    buffer_free(&map);
    return status;
}

static bool ends_with(const char *text, size_t size, const char *end)
{
    return size >= strlen(end) && strncasecmp(text + size - strlen(end), end, strlen(end)) == 0;
}

static Form form_of(const char *type)
{
    size_t size = type != NULL ? strcspn(type, "; \t") : 0;

    /* curl calls every body a form unless it is told otherwise. */
    if (size == 0 || ends_with(type, size, "/x-www-form-urlencoded")) {
        return FORM_UNSTATED;
    }
    if (ends_with(type, size, "/json") || ends_with(type, size, "+json")) {
        return FORM_JSON;
    }
    return strncasecmp(type, "text/", strlen("text/")) == 0 ? FORM_TEXT : FORM_BYTES;
}

static bool opens_like_json(Bytes text)
{
    size_t start = 0;

    while (start < text.size && isspace(text.data[start])) {
        start++;
    }
    uint8_t first = start < text.size ? text.data[start] : 0;
    return first == '{' || first == '[' || first == '"';
}

/* A document with a slip in it is refused, since storing it as a string would hide the slip. */
static Status pack_as_it_looks(Bytes body, Buffer *out, Error *error)
{
    if (json_to_msgpack(json_text(body), out, error) == STATUS_OK) {
        return STATUS_OK;
    }
    if (opens_like_json(json_text(body))) {
        if (error->hint[0] == '\0') {
            error_format_hint(error, "to store it as it is, send Content-Type: text/plain or "
                                     "application/octet-stream");
        }
        return error->status;
    }
    pack_key(out, body);
    return STATUS_OK;
}

Status http_body_as_value(const HttpRequest *request, Buffer *out, Error *error)
{
    switch (form_of(http_header(request, "Content-Type"))) {
    case FORM_UNSTATED:
        return pack_as_it_looks(request->body, out, error);
    case FORM_JSON:
        return json_to_msgpack(json_text(request->body), out, error);
    case FORM_TEXT:
        if (!text_is_utf8(request->body)) {
            return FAIL(error, STATUS_BAD_REQUEST,
                        "the text is not UTF-8; convert it, or store it as bytes with "
                        "Content-Type: application/octet-stream");
        }
        pack_str(out, request->body);
        break;
    case FORM_BYTES:
        pack_bin(out, request->body);
        break;
    }
    return STATUS_OK;
}

void http_body_of_value(Bytes value, HttpResponse *response)
{
    Bytes rest = value;
    Item item;

    response->code = MHD_HTTP_OK;
    if (unpack_item(&rest, &item) && (item.type == ITEM_STR || item.type == ITEM_BIN)) {
        response->type =
            item.type == ITEM_STR ? "text/plain; charset=utf-8" : "application/octet-stream";
        buffer_append(&response->body, item.bytes);
    } else {
        response->type = "application/json";
        http_append_json(&response->body, value);
        buffer_append(&response->body, bytes_of_string("\n"));
    }
}
