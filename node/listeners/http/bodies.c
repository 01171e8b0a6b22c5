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

static void cut(Buffer *buffer, size_t start, size_t size)
{
    memmove(buffer->data + start, buffer->data + start + size, buffer->size - start - size);
    buffer->size -= size;
}

/* Makes the fields of the map that was appended at `start` the request's own, with no copy. */
static Status adopt_fields(WireRequest *wire, size_t start, Error *error)
{
    const Bytes op_name = bytes_of_string("\xA2op");
    Bytes map = bytes_after(buffer_bytes(&wire->bytes), start);
    Bytes own_op = lookup_field(wire_request_map(wire), "op");
    Bytes op = lookup_field(map, "op");
    Bytes fields = map;
    size_t count;

    if (!unpack_map(&fields, &count)) {
        return FAIL(error, STATUS_BAD_REQUEST,
                    "the body must be a JSON object of the operation's fields");
    }
    if (op.size > 0 && (!bytes_equal(op, own_op) ||
                        !bytes_equal(bytes_of(op.data - op_name.size, op_name.size), op_name))) {
        return FAIL(error, STATUS_BAD_REQUEST,
                    "\"op\" names another operation than the path does; leave it out");
    }
    if (op.size > 0) {
        cut(&wire->bytes, (size_t)(op.data - wire->bytes.data) - op_name.size,
            op_name.size + op.size);
        count--;
    }
    cut(&wire->bytes, start, map.size - fields.size);
    wire->fields += count;
    return STATUS_OK;
}

Status http_body_as_fields(const HttpRequest *request, WireRequest *wire, Error *error)
{
    size_t start = wire->bytes.size;

    if (request->body.size == 0) {
        return STATUS_OK;
    }
    TRY(json_to_msgpack(json_text(request->body), &wire->bytes, error));
    return adopt_fields(wire, start, error);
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
