#include "node/listeners/etcd/transport/http2_head.h"

#define FIELD_OVERHEAD_BYTES 32

void http2_head_clear(Http2Head *head)
{
    head->text.size = 0;
    head->fields.size = 0;
    head->bytes = 0;
}

void http2_head_add(Http2Head *head, Bytes name, Bytes value)
{
    Header field = {.name.size = name.size, .value.size = value.size};

    head->bytes += FIELD_OVERHEAD_BYTES + name.size + value.size;
    if (name.size > 0 && head->bytes <= HTTP2_HEAD_BYTES_MAX) {
        buffer_append(&head->text, name);
        buffer_append(&head->text, value);
        buffer_append(&head->fields, bytes_of(&field, sizeof field));
    }
}

static void take_pseudo_header(RequestHead *request, const Header *field)
{
    if (bytes_equal(field->name, bytes_of_string(":method"))) {
        request->method = field->value;
    } else if (bytes_equal(field->name, bytes_of_string(":path"))) {
        request->target = field->value;
    } else if (bytes_equal(field->name, bytes_of_string(":authority"))) {
        request->host = field->value;
    }
}

RequestHead http2_head_finish(Http2Head *head)
{
    Header *fields = (Header *)(void *)head->fields.data;
    const uint8_t *next = head->text.data;
    RequestHead request = {bytes_of_string(""), bytes_of_string(""), .headers.items = fields};

    for (size_t i = 0; i < head->fields.size / sizeof *fields; i++) {
        Header field = fields[i];

        field.name.data = next;
        field.value.data = next + field.name.size;
        next += field.name.size + field.value.size;
        if (bytes_start_with(field.name, bytes_of_string(":"))) {
            take_pseudo_header(&request, &field);
        } else {
            fields[request.headers.count++] = field;
        }
    }
    if (request.host.data == NULL) {
        request.host = headers_find(request.headers, "host");
    }
    return request;
}

void http2_head_free(Http2Head *head)
{
    buffer_free(&head->text);
    buffer_free(&head->fields);
}
