#include "node/listeners/etcd/transport/json_encode.h"

#include "node/json/json.h"

#include <nettle/base64.h>

/* A multiple of three, which needs no padding. */
#define BINARY_STEP_BYTES (12 * KIB)

typedef struct Level {
    const ProtobufCMessageDescriptor *type;
    Bytes rest;
    const ProtobufCFieldDescriptor *last; /* that was written */
    uint64_t written;                     /* a bit for each field */
} Level;

static void write_text(Buffer *out, const char *text)
{
    buffer_append(out, bytes_of_string(text));
}

static void write_decimal(Buffer *out, uint64_t number, bool has_sign)
{
    char digits[24];
    size_t start = sizeof digits;
    bool negative = has_sign && number > INT64_MAX;

    number = negative ? -number : number;
    do {
        digits[--start] = (char)('0' + number % 10);
        number /= 10;
    } while (number > 0);
    write_text(out, negative ? "-" : "");
    buffer_append(out, bytes_of(digits + start, sizeof digits - start));
}

static uint64_t take_varint(Bytes *in)
{
    uint64_t number = 0;

    for (unsigned shift = 0;; shift += 7) {
        ASSERT(in->size > 0 && shift < 64);
        uint8_t byte = in->data[0];

        *in = bytes_after(*in, 1);
        number |= (uint64_t)(byte & 0x7f) << shift;
        if (byte < 0x80) {
            return number;
        }
    }
}

static bool is_repeated(const ProtobufCFieldDescriptor *field)
{
    return field != NULL && field->label == PROTOBUF_C_LABEL_REPEATED;
}

/* All that stands between the last value and this field's. */
static void write_name(Level *level, const ProtobufCFieldDescriptor *field, Buffer *out)
{
    uint64_t bit = UINT64_C(1) << (field - level->type->fields);

    if (field == level->last && is_repeated(field)) {
        write_text(out, ",");
        return;
    }
    ASSERT((level->written & bit) == 0);
    write_text(out, level->last == NULL ? "\"" : is_repeated(level->last) ? "],\"" : ",\"");
    write_text(out, field->name);
    write_text(out, is_repeated(field) ? "\":[" : "\":");
    level->written |= bit;
    level->last = field;
}

static void write_enum(const ProtobufCEnumDescriptor *type, uint64_t number, Buffer *out)
{
    const ProtobufCEnumValue *value = protobuf_c_enum_descriptor_get_value(type, (int)number);

    if (value != NULL) {
        json_write_string(bytes_of_string(value->name), out);
    } else {
        write_decimal(out, number, true);
    }
}

static void write_number(const ProtobufCFieldDescriptor *field, uint64_t number, Buffer *out)
{
    switch (field->type) {
    case PROTOBUF_C_TYPE_BOOL:
        write_text(out, number != 0 ? "true" : "false");
        break;
    case PROTOBUF_C_TYPE_ENUM:
        write_enum(field->descriptor, number, out);
        break;
    case PROTOBUF_C_TYPE_UINT32:
        write_decimal(out, number, false);
        break;
    default:
        ASSERT(field->type == PROTOBUF_C_TYPE_INT64 || field->type == PROTOBUF_C_TYPE_UINT64);
        write_text(out, "\"");
        write_decimal(out, number, field->type == PROTOBUF_C_TYPE_INT64);
        write_text(out, "\"");
    }
}

static void write_some_binary(JsonEncoder *encoder, Buffer *out)
{
    size_t size = min_u64(encoder->binary.size, BINARY_STEP_BYTES);

    base64_encode_raw((char *)buffer_extend(out, BASE64_ENCODE_RAW_LENGTH(size)), size,
                      encoder->binary.data);
    encoder->binary = bytes_after(encoder->binary, size);
    write_text(out, encoder->binary.size == 0 ? "\"" : "");
}

static void write_content(JsonEncoder *encoder, const ProtobufCFieldDescriptor *field,
                          Bytes content, Buffer *out)
{
    if (field->type == PROTOBUF_C_TYPE_MESSAGE) {
        json_encode_begin(encoder, field->descriptor, content, out);
    } else if (field->type == PROTOBUF_C_TYPE_STRING) {
        json_write_string(content, out);
    } else {
        ASSERT(field->type == PROTOBUF_C_TYPE_BYTES);
        write_text(out, "\"");
        encoder->binary = content;
        write_some_binary(encoder, out);
    }
}

static void write_field(JsonEncoder *encoder, Level *level, Buffer *out)
{
    uint64_t tag = take_varint(&level->rest);
    uint64_t number = take_varint(&level->rest); /* or the length */
    const ProtobufCFieldDescriptor *field =
        protobuf_c_message_descriptor_get_field(level->type, (unsigned)(tag >> 3));

    ASSERT(field != NULL);
    if (number == 0 && field->type != PROTOBUF_C_TYPE_MESSAGE && !is_repeated(field) &&
        (field->flags & PROTOBUF_C_FIELD_FLAG_ONEOF) == 0) {
        return;
    }
    write_name(level, field, out);
    if ((tag & 7) == PROTOBUF_C_WIRE_TYPE_VARINT) {
        write_number(field, number, out);
        return;
    }
    Bytes content = bytes_of(level->rest.data, number);

    level->rest = bytes_after(level->rest, number);
    write_content(encoder, field, content, out);
}

void json_encode_begin(JsonEncoder *encoder, const ProtobufCMessageDescriptor *type, Bytes message,
                       Buffer *out)
{
    buffer_append(&encoder->levels, bytes_of(&(Level){type, message}, sizeof(Level)));
    write_text(out, "{");
}

bool json_encode_more(JsonEncoder *encoder, size_t size, Buffer *out)
{
    Buffer *levels = &encoder->levels;

    while (levels->size > 0 && out->size < size) {
        Level *level = (Level *)(void *)(levels->data + levels->size) - 1;

        if (encoder->binary.size > 0) {
            write_some_binary(encoder, out);
        } else if (level->rest.size > 0) {
            write_field(encoder, level, out);
        } else {
            write_text(out, is_repeated(level->last) ? "]}" : "}");
            levels->size -= sizeof *level;
        }
    }
    return levels->size == 0;
}

void json_encode_free(JsonEncoder *encoder)
{
    buffer_free(&encoder->levels);
    *encoder = (JsonEncoder){0};
}
