#include "node/listeners/etcd/transport/json_decode.h"

#include "node/json/scanner.h"

#include <ctype.h>
#include <nettle/base64.h>
#include <stdio.h>
#include <stdlib.h>

/* It bounds the recursion. A nested txn takes three levels. */
#define DEPTH_MAX 400
/* A length is written in this many bytes whatever it is, so its content need not be moved. */
#define LENGTH_BYTES 4

/* Each function starts at its value's first token, and leaves the scanner at the last. */
typedef struct Decoder {
    Scanner scanner;
    Buffer *out;
    size_t depth;
} Decoder;

static Status read_object(Decoder *decoder, const ProtobufCMessageDescriptor *type);

static void put_varint(Buffer *out, uint64_t number)
{
    for (; number >= 0x80; number >>= 7) {
        *buffer_extend(out, 1) = (uint8_t)(number | 0x80);
    }
    *buffer_extend(out, 1) = (uint8_t)number;
}

static void put_number(Buffer *out, const ProtobufCFieldDescriptor *field, uint64_t number)
{
    put_varint(out, field->id << 3 | PROTOBUF_C_WIRE_TYPE_VARINT);
    put_varint(out, number);
}

/* Returns where the content starts. */
static size_t open_content(Buffer *out, const ProtobufCFieldDescriptor *field)
{
    put_varint(out, field->id << 3 | PROTOBUF_C_WIRE_TYPE_LENGTH_PREFIXED);
    buffer_extend(out, LENGTH_BYTES);
    return out->size;
}

static void close_content(Buffer *out, size_t start)
{
    size_t size = out->size - start;

    for (size_t left = LENGTH_BYTES; left > 0; left--, size >>= 7) {
        out->data[start - left] = (uint8_t)((size & 0x7f) | (left > 1 ? 0x80 : 0));
    }
    ASSERT(size == 0);
}

static Status refuse_field(const Decoder *decoder, const ProtobufCFieldDescriptor *field,
                           const char *rule)
{
    char fact[128];

    (void)snprintf(fact, sizeof fact, "\"%s\" %s", field->name, rule);
    return scanner_refuse(&decoder->scanner, fact);
}

/* A number of JSON's grammar, as 1e3 or 1.0 too. False unless it is whole and fits. */
static bool parse_magnitude(Bytes number, uint64_t *magnitude)
{
    const uint8_t *end = number.data + number.size;
    const uint8_t *digits = number.data + (number.data[0] == '-');
    const uint8_t *point = digits;
    char exponent[16] = "";

    while (point < end && isdigit(*point)) {
        point++;
    }
    const uint8_t *last = point;
    while (last < end && tolower(*last) != 'e') {
        last++;
    }
    if (last < end) {
        if (end - last > (ptrdiff_t)sizeof exponent) {
            return false;
        }
        memcpy(exponent, last + 1, (size_t)(end - last - 1));
    }
    int64_t places = (point - digits) + strtoll(exponent, NULL, 10);

    /* Past the digits that are written come zeros, up to the point. */
    *magnitude = 0;
    for (; digits < last || (places > 0 && *magnitude != 0); places--) {
        digits += digits == point && point < last;
        unsigned digit = digits < last ? (unsigned)(*digits++ - '0') : 0;

        if (places <= 0 ? digit != 0
                        : __builtin_mul_overflow(*magnitude, 10, magnitude) ||
                              __builtin_add_overflow(*magnitude, digit, magnitude)) {
            return false;
        }
    }
    return true;
}

static bool is_number(Token token)
{
    return token == TOKEN_INTEGER || token == TOKEN_FLOAT;
}

static bool spells_number(Bytes text)
{
    Error ignored;
    Scanner inner = {text, 1, &ignored};
    bool spells = scanner_next(&inner) == STATUS_OK && is_number(inner.token) &&
                  scanner_source(&inner).size == text.size;

    buffer_free(&inner.scratch);
    return spells;
}

static Status read_integer(Decoder *decoder, const ProtobufCFieldDescriptor *field, bool has_sign,
                           uint64_t most)
{
    const Scanner *scanner = &decoder->scanner;
    bool quoted = scanner->token == TOKEN_STRING;
    Bytes text = quoted ? scanner->string : scanner_source(scanner);
    uint64_t magnitude;

    if (!(quoted ? spells_number(text) : is_number(scanner->token))) {
        return refuse_field(decoder, field, "must be a number");
    }
    bool negative = text.data[0] == '-';
    if (!parse_magnitude(text, &magnitude) ||
        magnitude > (negative ? (has_sign ? most + 1 : 0) : most)) {
        return refuse_field(decoder, field, "is not whole, or is out of range");
    }
    put_number(decoder->out, field, negative ? -magnitude : magnitude);
    return STATUS_OK;
}

static Status read_enum(Decoder *decoder, const ProtobufCFieldDescriptor *field)
{
    const ProtobufCEnumDescriptor *type = field->descriptor;

    if (decoder->scanner.token != TOKEN_STRING) {
        return read_integer(decoder, field, true, INT32_MAX);
    }
    for (const ProtobufCEnumValue *each = type->values; each < type->values + type->n_values;
         each++) {
        if (bytes_equal(decoder->scanner.string, bytes_of_string(each->name))) {
            put_number(decoder->out, field, (uint64_t)each->value);
        }
    }
    return STATUS_OK;
}

static bool is_line_end(uint8_t byte)
{
    return byte == '\r' || byte == '\n';
}

/* In either alphabet, with all of its padding or none, and perhaps in lines. */
static bool decode_base64(Bytes text, Buffer *out)
{
    struct base64_decode_ctx context;
    size_t padding = 0;
    size_t digits = 0;
    size_t decoded;

    for (; text.size > 0 &&
           (text.data[text.size - 1] == '=' || is_line_end(text.data[text.size - 1]));
         text.size--) {
        padding += text.data[text.size - 1] == '=';
    }
    if (text.size == 0) {
        return padding == 0;
    }
    for (size_t i = 0; i < text.size; i++) {
        digits += !is_line_end(text.data[i]);
    }
    if (digits % 4 == 1 || (padding != 0 && padding != (4 - digits % 4) % 4)) {
        return false;
    }
    bool for_urls = memchr(text.data, '-', text.size) || memchr(text.data, '_', text.size);

    (for_urls ? base64url_decode_init : base64_decode_init)(&context);
    buffer_reserve(out, BASE64_DECODE_LENGTH(text.size));
    /* The sizes must agree, since Nettle skips any white space. */
    if (!base64_decode_update(&context, &decoded, out->data + out->size, text.size,
                              (const char *)text.data) ||
        decoded != digits * 3 / 4) {
        return false;
    }
    out->size += decoded;
    return true;
}

static Status read_content(Decoder *decoder, const ProtobufCFieldDescriptor *field)
{
    const Scanner *scanner = &decoder->scanner;
    size_t start = open_content(decoder->out, field);

    if (field->type == PROTOBUF_C_TYPE_MESSAGE) {
        if (scanner->token != TOKEN_OPEN_OBJECT) {
            return refuse_field(decoder, field, "must be an object");
        }
        TRY(read_object(decoder, field->descriptor));
    } else if (scanner->token != TOKEN_STRING) {
        return refuse_field(decoder, field, "must be a string");
    } else if (field->type == PROTOBUF_C_TYPE_STRING) {
        buffer_append(decoder->out, scanner->string);
    } else if (!decode_base64(scanner->string, decoder->out)) {
        return refuse_field(decoder, field, "must be in base64");
    }
    close_content(decoder->out, start);
    return STATUS_OK;
}

static Status read_single(Decoder *decoder, const ProtobufCFieldDescriptor *field)
{
    Token token = decoder->scanner.token;

    switch (field->type) {
    case PROTOBUF_C_TYPE_BOOL:
        if (token != TOKEN_TRUE && token != TOKEN_FALSE) {
            return refuse_field(decoder, field, "must be true or false");
        }
        put_number(decoder->out, field, token == TOKEN_TRUE);
        return STATUS_OK;
    case PROTOBUF_C_TYPE_INT64:
        return read_integer(decoder, field, true, INT64_MAX);
    case PROTOBUF_C_TYPE_UINT64:
        return read_integer(decoder, field, false, UINT64_MAX);
    case PROTOBUF_C_TYPE_UINT32:
        return read_integer(decoder, field, false, UINT32_MAX);
    case PROTOBUF_C_TYPE_ENUM:
        return read_enum(decoder, field);
    default:
        ASSERT(field->type >= PROTOBUF_C_TYPE_STRING);
        return read_content(decoder, field);
    }
}

/* From the token that opens an array or an object, or from an item's last, to the next item's first
 * or the one that closes. */
static Status next_item(Decoder *decoder, bool first, Token closing, bool *found)
{
    Scanner *scanner = &decoder->scanner;

    *found = false;
    if (first && ++decoder->depth > DEPTH_MAX) {
        return scanner_refuse(scanner, "nested too deeply");
    }
    TRY(scanner_next(scanner));
    *found = scanner->token != closing;
    if (!*found) {
        decoder->depth--;
    } else if (!first) {
        return scanner->token == TOKEN_COMMA ? scanner_next(scanner)
                                             : scanner_refuse(scanner, "expected a comma");
    }
    return STATUS_OK;
}

static Status skip_value(Decoder *decoder);

/* With no field, it is skipped. */
static Status read_array(Decoder *decoder, const ProtobufCFieldDescriptor *field)
{
    for (bool first = true, found;; first = false) {
        TRY(next_item(decoder, first, TOKEN_CLOSE_ARRAY, &found));
        if (!found) {
            return STATUS_OK;
        }
        TRY(field != NULL ? read_single(decoder, field) : skip_value(decoder));
    }
}

static Status skip_value(Decoder *decoder)
{
    switch (decoder->scanner.token) {
    case TOKEN_OPEN_ARRAY:
        return read_array(decoder, NULL);
    case TOKEN_OPEN_OBJECT:
        return read_object(decoder, NULL);
    case TOKEN_STRING ... TOKEN_NULL:
        return STATUS_OK;
    default:
        return scanner_refuse(&decoder->scanner, "expected a value");
    }
}

static bool is_camel_case_of(Bytes given, const char *name)
{
    size_t at = 0;

    for (; *name != '\0' && at < given.size; name++, at++) {
        if (given.data[at] != (*name == '_' ? toupper(*++name) : *name)) {
            return false;
        }
    }
    return *name == '\0' && at == given.size;
}

static const ProtobufCFieldDescriptor *find_field(const ProtobufCMessageDescriptor *type,
                                                  Bytes name)
{
    for (size_t i = 0; type != NULL && i < type->n_fields; i++) {
        if (bytes_equal(name, bytes_of_string(type->fields[i].name)) ||
            is_camel_case_of(name, type->fields[i].name)) {
            return &type->fields[i];
        }
    }
    return NULL;
}

/* What an object has had so far. No message of etcd's has two oneofs. */
typedef struct Seen {
    uint64_t fields; /* a bit for each */
    bool alternative;
} Seen;

static Status read_field(Decoder *decoder, const ProtobufCMessageDescriptor *type,
                         const ProtobufCFieldDescriptor *field, Seen *seen)
{
    uint64_t bit = UINT64_C(1) << (field - type->fields);

    if ((seen->fields & bit) != 0) {
        return refuse_field(decoder, field, "is given twice");
    }
    seen->fields |= bit;
    if (decoder->scanner.token == TOKEN_NULL) {
        return STATUS_OK;
    }
    if ((field->flags & PROTOBUF_C_FIELD_FLAG_ONEOF) != 0) {
        if (seen->alternative) {
            return refuse_field(decoder, field, "excludes an earlier field");
        }
        seen->alternative = true;
    }
    if (field->label != PROTOBUF_C_LABEL_REPEATED) {
        return read_single(decoder, field);
    }
    return decoder->scanner.token == TOKEN_OPEN_ARRAY
               ? read_array(decoder, field)
               : refuse_field(decoder, field, "must be an array");
}

/* With no type, it is skipped. */
static Status read_object(Decoder *decoder, const ProtobufCMessageDescriptor *type)
{
    Scanner *scanner = &decoder->scanner;
    Seen seen = {0};

    for (bool first = true, found;; first = false) {
        TRY(next_item(decoder, first, TOKEN_CLOSE_OBJECT, &found));
        if (!found) {
            return STATUS_OK;
        }
        if (scanner->token != TOKEN_STRING) {
            return scanner_refuse(scanner, "expected a name in quotes");
        }
        const ProtobufCFieldDescriptor *field = find_field(type, scanner->string);

        TRY(scanner_next(scanner));
        if (scanner->token != TOKEN_COLON) {
            return scanner_refuse(scanner, "expected a colon");
        }
        TRY(scanner_next(scanner));
        TRY(field != NULL ? read_field(decoder, type, field, &seen) : skip_value(decoder));
    }
}

static Status read_text(Decoder *decoder, const ProtobufCMessageDescriptor *type)
{
    Scanner *scanner = &decoder->scanner;

    TRY(scanner_next(scanner));
    if (scanner->token != TOKEN_OPEN_OBJECT) {
        return scanner_refuse(scanner, "expected an object");
    }
    TRY(read_object(decoder, type));
    TRY(scanner_next(scanner));
    return scanner->token == TOKEN_END ? STATUS_OK : scanner_refuse(scanner, "expected the end");
}

Status json_decode(const ProtobufCMessageDescriptor *type, Bytes text, Buffer *out, Error *error)
{
    Decoder decoder = {{text, 1, error}, out};

    ASSERT(text.size <= JSON_DECODE_BYTES_MAX);
    Status status = read_text(&decoder, type);
    buffer_free(&decoder.scanner.scratch);
    return status;
}

static bool is_space(uint8_t byte)
{
    return byte == ' ' || byte == '\t' || is_line_end(byte);
}

static void follow(JsonSplitter *splitter, uint8_t byte)
{
    if (splitter->in_string) {
        splitter->in_string = splitter->escaped || byte != '"';
        splitter->escaped = !splitter->escaped && byte == '\\';
    } else if (byte == '{') {
        splitter->depth++;
    } else if (splitter->depth > 0) {
        splitter->in_string = byte == '"';
        splitter->depth -= byte == '}';
    }
}

Bytes json_split(JsonSplitter *splitter, Bytes *input, bool *whole)
{
    size_t size = 0;

    while (splitter->depth == 0 && input->size > 0 && is_space(input->data[0])) {
        *input = bytes_after(*input, 1);
    }
    for (*whole = false; !*whole && size < input->size; size++) {
        follow(splitter, input->data[size]);
        *whole = splitter->depth == 0;
    }
    Bytes part = bytes_of(input->data, size);

    *input = bytes_after(*input, size);
    return part;
}
