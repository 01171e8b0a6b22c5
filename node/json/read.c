/* JSON to MessagePack.
 *
 * Jansson refuses integers above int64, so it is told to read every number as a double. It keeps
 * the order of fields, so the walk over its tree meets the numbers in the order of the text, and
 * takes each integer's digits from there. */
#include "node/json/escape.h"
#include "node/json/json.h"
#include "wal/base/pack.h"
#include "wal/base/text.h"

#include <jansson.h>
#include <math.h>
#include <mbedtls/base64.h>
#include <msgpack/pack.h>

#define PARSE_FLAGS \
    (JSON_DECODE_ANY | JSON_DECODE_INT_AS_REAL | JSON_ALLOW_NUL | JSON_REJECT_DUPLICATES)

typedef struct Reader {
    Bytes unread; /* the text after the last number */
    size_t line;
    Buffer *out;
    Error *error;
} Reader;

static Status read_value(Reader *reader, json_t *value);

static Bytes string_bytes(const json_t *string)
{
    return bytes_of(json_string_value(string), json_string_length(string));
}

static bool is_digit(uint8_t byte)
{
    return byte >= '0' && byte <= '9';
}

static bool is_in_number(uint8_t byte)
{
    return is_digit(byte) || byte == '-' || byte == '+' || byte == '.' || (byte | 0x20) == 'e';
}

/* The text is valid JSON, and has another number. */
static Bytes next_number(Reader *reader)
{
    const uint8_t *text = reader->unread.data;
    size_t start = 0;

    for (bool quoted = false; quoted || !(is_digit(text[start]) || text[start] == '-');) {
        quoted ^= text[start] == '"';
        start += text[start] == '\\' ? 2 : 1;
    }
    size_t end = start;
    while (end < reader->unread.size && is_in_number(text[end])) {
        end++;
    }
    reader->unread = bytes_after(reader->unread, end);
    return bytes_of(text + start, end - start);
}

static Status read_number(Reader *reader, const json_t *number)
{
    Bytes token = next_number(reader);
    bool negative = token.data[0] == '-';
    bool overflow = false;
    uint64_t magnitude = 0;

    for (size_t i = negative; i < token.size; i++) {
        if (!is_digit(token.data[i])) {
            pack_double(reader->out, json_real_value(number));
            return STATUS_OK;
        }
        overflow |= __builtin_mul_overflow(magnitude, 10, &magnitude);
        overflow |= __builtin_add_overflow(magnitude, token.data[i] - '0', &magnitude);
    }
    if (overflow || (negative && magnitude > (uint64_t)INT64_MAX + 1)) {
        error_format(reader->error, STATUS_BAD_REQUEST,
                     "the JSON from line %zu has an integer that does not fit in 64 bits: %s",
                     reader->line, text_quote(token).text);
        error_format_hint(reader->error, "write it as a string, or as a float by adding .0");
        return STATUS_BAD_REQUEST;
    }
    if (negative) {
        pack_int(reader->out, (int64_t)(0 - magnitude));
    } else {
        pack_uint(reader->out, magnitude);
    }
    return STATUS_OK;
}

static Status refuse_escape(const Reader *reader, Escape escape)
{
    static const char *const expected[ESCAPE_NONE] = {
        [ESCAPE_BASE64] = "a string of padded base64",
        [ESCAPE_FLOAT] = "\"nan\", \"inf\" or \"-inf\"",
        [ESCAPE_EXT] = "a list of a type from -128 to 127 and a string of padded base64",
        [ESCAPE_MAP] = "a list of [key, value] pairs",
    };

    error_format(reader->error, STATUS_BAD_REQUEST,
                 "the JSON from line %zu has a \"%s\" that is not %s", reader->line,
                 ESCAPE_NAMES[escape], expected[escape]);
    error_format_hint(reader->error, "a map with only that field is {\"$map\": [[\"%s\", VALUE]]}",
                      ESCAPE_NAMES[escape]);
    return STATUS_BAD_REQUEST;
}

static bool decode_base64(const json_t *string, Buffer *out)
{
    Bytes text = string_bytes(string);

    buffer_reserve(out, text.size + 1);
    /* The sizes must agree, since Mbed TLS drops an unpadded last group in silence. */
    return json_is_string(string) &&
           mbedtls_base64_decode(out->data, out->capacity, &out->size, text.data, text.size) == 0 &&
           (out->size + 2) / 3 * 4 == text.size;
}

static Status read_bytes(Reader *reader, const json_t *string)
{
    Buffer bytes = {0};
    bool valid = decode_base64(string, &bytes);

    pack_bin(reader->out, buffer_bytes(&bytes));
    buffer_free(&bytes);
    return valid ? STATUS_OK : refuse_escape(reader, ESCAPE_BASE64);
}

static Status read_float(Reader *reader, const json_t *name)
{
    static const struct {
        const char *name;
        double value;
    } floats[] = {{"nan", NAN}, {"inf", INFINITY}, {"-inf", -INFINITY}};

    for (size_t i = 0; i < COUNT_OF(floats); i++) {
        if (bytes_equal(string_bytes(name), bytes_of_string(floats[i].name))) {
            pack_double(reader->out, floats[i].value);
            return STATUS_OK;
        }
    }
    return refuse_escape(reader, ESCAPE_FLOAT);
}

static int append_packed(void *out, const char *data, size_t size)
{
    buffer_append(out, bytes_of(data, size));
    return 0;
}

static Status read_extension(Reader *reader, const json_t *pair)
{
    double type = json_real_value(json_array_get(pair, 0));
    Buffer data = {0};
    bool valid = json_array_size(pair) == 2 && json_is_real(json_array_get(pair, 0)) &&
                 type >= INT8_MIN && type <= INT8_MAX && type == floor(type) &&
                 decode_base64(json_array_get(pair, 1), &data);

    if (valid) {
        msgpack_packer packer = {reader->out, append_packed};

        next_number(reader);
        msgpack_pack_ext(&packer, data.size, (int8_t)type);
        buffer_append(reader->out, buffer_bytes(&data));
    }
    buffer_free(&data);
    return valid ? STATUS_OK : refuse_escape(reader, ESCAPE_EXT);
}

static Status read_items(Reader *reader, const json_t *array)
{
    for (size_t i = 0; i < json_array_size(array); i++) {
        TRY(read_value(reader, json_array_get(array, i)));
    }
    return STATUS_OK;
}

static Status read_pairs(Reader *reader, const json_t *pairs)
{
    if (!json_is_array(pairs)) {
        return refuse_escape(reader, ESCAPE_MAP);
    }
    pack_map(reader->out, json_array_size(pairs));
    for (size_t i = 0; i < json_array_size(pairs); i++) {
        const json_t *pair = json_array_get(pairs, i);

        if (json_array_size(pair) != 2) {
            return refuse_escape(reader, ESCAPE_MAP);
        }
        TRY(read_items(reader, pair));
    }
    return STATUS_OK;
}

static Bytes field_name(void *field)
{
    return bytes_of_string(json_object_iter_key(field));
}

static Status read_object(Reader *reader, json_t *object)
{
    void *field = json_object_iter(object);

    switch (json_object_size(object) == 1 ? escape_named(field_name(field)) : ESCAPE_NONE) {
    case ESCAPE_BASE64:
        return read_bytes(reader, json_object_iter_value(field));
    case ESCAPE_FLOAT:
        return read_float(reader, json_object_iter_value(field));
    case ESCAPE_EXT:
        return read_extension(reader, json_object_iter_value(field));
    case ESCAPE_MAP:
        return read_pairs(reader, json_object_iter_value(field));
    case ESCAPE_NONE:
        break;
    }
    pack_map(reader->out, json_object_size(object));
    for (; field != NULL; field = json_object_iter_next(object, field)) {
        pack_str(reader->out, field_name(field));
        TRY(read_value(reader, json_object_iter_value(field)));
    }
    return STATUS_OK;
}

static Status read_value(Reader *reader, json_t *value)
{
    switch (json_typeof(value)) {
    case JSON_OBJECT:
        return read_object(reader, value);
    case JSON_ARRAY:
        pack_array(reader->out, json_array_size(value));
        return read_items(reader, value);
    case JSON_INTEGER:
    case JSON_REAL:
        return read_number(reader, value);
    case JSON_STRING:
        pack_str(reader->out, string_bytes(value));
        break;
    case JSON_TRUE:
    case JSON_FALSE:
        pack_bool(reader->out, json_is_true(value));
        break;
    case JSON_NULL:
        pack_nil(reader->out);
        break;
    }
    return STATUS_OK;
}

/* Jansson ends its message with " near 'TOKEN'", which is the user's text, unescaped. */
static Status refuse_syntax(const json_error_t *fault, size_t first_line, Error *error)
{
    static const char near[] = " near '";
    const char *found = strstr(fault->text, near);
    size_t fact_size = found == NULL ? strlen(fault->text) : (size_t)(found - fault->text);
    Quoted token = {""};

    if (found != NULL) {
        Bytes rest = bytes_of_string(found + strlen(near));

        token = text_quote(bytes_of(rest.data, rest.size - (rest.size > 0)));
    }
    return FAIL(error, STATUS_BAD_REQUEST, "invalid JSON at line %zu, column %d: %.*s%s%s",
                first_line + (size_t)(fault->line > 0 ? fault->line - 1 : 0), fault->column,
                (int)fact_size, fault->text, found == NULL ? "" : " near ", token.text);
}

Status json_to_msgpack_at_line(Bytes text, size_t line, Buffer *out, Error *error)
{
    json_error_t fault;
    json_t *tree =
        json_loadb(text.size == 0 ? "" : (const char *)text.data, text.size, PARSE_FLAGS, &fault);

    if (tree == NULL) {
        return refuse_syntax(&fault, line, error);
    }
    Reader reader = {text, line, out, error};
    size_t size_before = out->size;
    Status status = read_value(&reader, tree);

    if (status != STATUS_OK) {
        out->size = size_before;
    }
    json_decref(tree);
    return status;
}

Status json_to_msgpack(Bytes text, Buffer *out, Error *error)
{
    return json_to_msgpack_at_line(text, 1, out, error);
}
