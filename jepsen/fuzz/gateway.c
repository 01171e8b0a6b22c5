/* The readers of etcd's JSON gateway. Each must come to the same end however its input is cut. */
#include "jepsen/fuzz/target.h"
#include "node/listeners/etcd/rpc/etcd.pb-c.h"
#include "node/listeners/etcd/transport/http1_reader.h"
#include "node/listeners/etcd/transport/json_decode.h"
#include "node/listeners/etcd/transport/json_encode.h"
#include "wal/base/text.h"

static Bytes take_part(Bytes *input, size_t size)
{
    Bytes part = bytes_of(input->data, min_u64(input->size, size));

    *input = bytes_after(*input, part.size);
    return part;
}

static void record_head(const RequestHead *head, Buffer *record)
{
    buffer_append(record, head->method);
    buffer_append(record, head->target);
    buffer_append(record, head->host);
    for (size_t i = 0; i < head->headers.count; i++) {
        ASSERT(head->headers.items[i].name.size > 0);
        buffer_append(record, head->headers.items[i].name);
        buffer_append(record, head->headers.items[i].value);
    }
}

/* False once the input is malformed. */
static bool record_events(Http1Reader *reader, Bytes part, bool *in_request, Buffer *record)
{
    Error error;

    for (Http1Event event; (event = http1_read(reader, &part, &error)) != HTTP1_STARVED;) {
        if (event == HTTP1_MALFORMED) {
            buffer_printf(record, "<%u %s>", reader->status, error.message);
            return false;
        }
        ASSERT(*in_request == (event != HTTP1_HEAD));
        *in_request = event != HTTP1_END;
        if (event == HTTP1_HEAD) {
            record_head(&reader->head, record);
        } else {
            buffer_append(record, event == HTTP1_BODY ? reader->part : bytes_of_string("<end>"));
        }
    }
    ASSERT(part.size == 0);
    return true;
}

static void record_requests(Bytes input, size_t part_bytes, Buffer *record)
{
    Http1Reader reader = {0};
    bool in_request = false;

    for (bool valid = true; valid && input.size > 0;) {
        valid = record_events(&reader, take_part(&input, part_bytes), &in_request, record);
    }
    http1_reader_free(&reader);
}

void fuzz_gateway_http(Bytes input)
{
    Buffer whole = {0};
    Buffer in_parts = {0};

    record_requests(input, SIZE_MAX, &whole);
    record_requests(input, 1 + input.size % 3, &in_parts);
    ASSERT(bytes_equal(buffer_bytes(&whole), buffer_bytes(&in_parts)));
    buffer_free(&whole);
    buffer_free(&in_parts);
}

static void encode(const ProtobufCMessageDescriptor *type, Bytes message, size_t step, Buffer *text)
{
    JsonEncoder encoder = {0};

    json_encode_begin(&encoder, type, message, text);
    while (!json_encode_more(&encoder, text->size + step, text)) {
        ASSERT(text->size < 100 * (message.size + 1));
    }
    json_encode_free(&encoder);
}

/* protobuf-c takes the encoding, and its JSON reads back as a message with the same JSON. */
static void check_message(const ProtobufCMessageDescriptor *type, Bytes encoded)
{
    ProtobufCMessage *message = protobuf_c_message_unpack(type, NULL, encoded.size, encoded.data);
    Buffer text = {0};
    Buffer read = {0};
    Buffer again = {0};
    Error error;

    ASSERT(message != NULL);
    protobuf_c_message_free_unpacked(message, NULL);
    encode(type, encoded, 1, &text);
    Status status = json_decode(type, buffer_bytes(&text), &read, &error);
    ASSERT(status == STATUS_OK);
    encode(type, buffer_bytes(&read), MIB, &again);
    ASSERT(bytes_equal(buffer_bytes(&text), buffer_bytes(&again)));
    buffer_free(&text);
    buffer_free(&read);
    buffer_free(&again);
}

/* The splitter ends an object where the decoder does. */
static void check_split(Bytes text)
{
    JsonSplitter splitter = {0};
    size_t objects = 0;

    while (text.size > 0) {
        for (Bytes part = take_part(&text, 2); part.size > 0;) {
            bool whole;

            json_split(&splitter, &part, &whole);
            objects += whole;
        }
    }
    ASSERT(objects == 1 && splitter.depth == 0);
}

/* Between them, these have every kind of field. */
void fuzz_gateway_json(Bytes input)
{
    static const ProtobufCMessageDescriptor *const types[] = {
        &etcd__txn_request__descriptor,     &etcd__watch_request__descriptor,
        &etcd__watch_response__descriptor,  &etcd__status_response__descriptor,
        &etcd__hash_kvresponse__descriptor,
    };

    for (size_t i = 0; i < COUNT_OF(types); i++) {
        Buffer encoded = {0};
        Error error;

        if (json_decode(types[i], input, &encoded, &error) == STATUS_OK) {
            ASSERT(text_is_utf8(input));
            check_split(input);
            check_message(types[i], buffer_bytes(&encoded));
        }
        buffer_free(&encoded);
    }
}
