/* JSON to MessagePack, written as it is read: there is no tree.
 *
 * The outline says how many items each array and object should have, and the text is held to it.
 * So a header is written before its items, and an object is known to be an escape at its name. */
#include "node/json/escape.h"
#include "node/json/json.h"
#include "node/json/outline.h"
#include "node/json/scanner.h"
#include "wal/base/memory.h"
#include "wal/base/pack.h"
#include "wal/base/text.h"
#include "wal/base/unpack.h"

#include <math.h>
#include <msgpack/pack.h>
#include <nettle/base64.h>

/* Where a field's name is, from the start of its map in the output. */
typedef uint32_t NameOffset;

typedef struct Reader {
    Scanner scanner;
    Outline outline;
    size_t opened; /* arrays and objects so far */
    Buffer *out;
    Error *error;
} Reader;

static Status read_value(Reader *reader);

static int append_packed(void *out, const char *data, size_t size)
{
    buffer_append(out, bytes_of(data, size));
    return 0;
}

#define PACKER(reader) (&(msgpack_packer){(reader)->out, append_packed})

static Status expect(Reader *reader, Token token, const char *complaint)
{
    TRY(scanner_next(&reader->scanner));
    return reader->scanner.token == token ? STATUS_OK : scanner_refuse(&reader->scanner, complaint);
}

static Status expect_comma(Reader *reader)
{
    return expect(reader, TOKEN_COMMA, "',' expected");
}

static Status expect_array_end(Reader *reader)
{
    return expect(reader, TOKEN_CLOSE_ARRAY, "']' expected");
}

/* Of the array or object whose bracket has just been read. */
static Status take_count(Reader *reader, size_t *count)
{
    if (reader->opened == reader->outline.size) {
        return scanner_refuse(&reader->scanner, "maximum depth reached");
    }
    *count = reader->outline.counts[reader->opened++];
    return STATUS_OK;
}

static Status refuse_integer(const Reader *reader)
{
    error_format(reader->error, STATUS_BAD_REQUEST,
                 "the JSON at line %zu has an integer that does not fit in 64 bits: %s",
                 scanner_line(&reader->scanner), text_quote(scanner_source(&reader->scanner)).text);
    error_format_hint(reader->error, "write it as a string, or as a float by adding .0");
    return STATUS_BAD_REQUEST;
}

static Status read_integer(Reader *reader)
{
    Bytes digits = scanner_source(&reader->scanner);
    bool negative = digits.data[0] == '-';
    bool overflow = false;
    uint64_t magnitude = 0;

    for (size_t i = negative; i < digits.size; i++) {
        overflow |= __builtin_mul_overflow(magnitude, 10, &magnitude);
        overflow |= __builtin_add_overflow(magnitude, digits.data[i] - '0', &magnitude);
    }
    if (overflow || (negative && magnitude > (uint64_t)INT64_MAX + 1)) {
        return refuse_integer(reader);
    }
    if (negative) {
        pack_int(reader->out, (int64_t)(0 - magnitude));
    } else {
        pack_uint(reader->out, magnitude);
    }
    return STATUS_OK;
}

static Status read_float(Reader *reader)
{
    double number = scanner_double(&reader->scanner);

    pack_double(reader->out, number);
    return isinf(number) ? scanner_refuse(&reader->scanner, "number too large") : STATUS_OK;
}

/* Up to and with the closing bracket. */
static Status read_items(Reader *reader, size_t count, Status (*read_item)(Reader *reader))
{
    for (size_t i = 0; i < count; i++) {
        TRY(i > 0 ? expect_comma(reader) : STATUS_OK);
        TRY(read_item(reader));
    }
    return expect_array_end(reader);
}

static Status read_array(Reader *reader)
{
    size_t count = 0;

    TRY(take_count(reader, &count));
    pack_array(reader->out, count);
    return read_items(reader, count, read_value);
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
                 "the JSON at line %zu has a \"%s\" that is not %s", scanner_line(&reader->scanner),
                 ESCAPE_NAMES[escape], expected[escape]);
    error_format_hint(reader->error, "a map with only that field is {\"$map\": [[\"%s\", VALUE]]}",
                      ESCAPE_NAMES[escape]);
    return STATUS_BAD_REQUEST;
}

static Status expect_in_escape(Reader *reader, Token token, Escape escape)
{
    TRY(scanner_next(&reader->scanner));
    return reader->scanner.token == token ? STATUS_OK : refuse_escape(reader, escape);
}

static Status open_array_in_escape(Reader *reader, Escape escape, size_t *count)
{
    TRY(expect_in_escape(reader, TOKEN_OPEN_ARRAY, escape));
    return take_count(reader, count);
}

/* `type` is that of an ESCAPE_EXT. */
static Status read_base64(Reader *reader, Escape escape, int8_t type)
{
    TRY(expect_in_escape(reader, TOKEN_STRING, escape));
    Bytes digits = reader->scanner.string;
    if (digits.size % 4 != 0) {
        return refuse_escape(reader, escape);
    }
    for (int i = 0; i < 2 && digits.size > 0 && digits.data[digits.size - 1] == '='; i++) {
        digits.size--;
    }
    size_t size = digits.size * 3 / 4;
    size_t decoded = 0;
    struct base64_decode_ctx decoder;

    if (escape == ESCAPE_EXT) {
        msgpack_pack_ext(PACKER(reader), size, type);
    } else {
        msgpack_pack_bin(PACKER(reader), size);
    }
    buffer_reserve(reader->out, BASE64_DECODE_LENGTH(digits.size));
    base64_decode_init(&decoder);
    /* The sizes must agree, since Nettle skips white space. */
    bool valid = base64_decode_update(&decoder, &decoded, buffer_extend(reader->out, size),
                                      digits.size, (const char *)digits.data) &&
                 decoded == size;
    return valid ? STATUS_OK : refuse_escape(reader, escape);
}

static Status read_named_float(Reader *reader)
{
    static const struct {
        const char *name;
        double value;
    } floats[] = {{"nan", NAN}, {"inf", INFINITY}, {"-inf", -INFINITY}};

    TRY(expect_in_escape(reader, TOKEN_STRING, ESCAPE_FLOAT));
    for (size_t i = 0; i < COUNT_OF(floats); i++) {
        if (bytes_equal(reader->scanner.string, bytes_of_string(floats[i].name))) {
            pack_double(reader->out, floats[i].value);
            return STATUS_OK;
        }
    }
    return refuse_escape(reader, ESCAPE_FLOAT);
}

static Status read_extension(Reader *reader)
{
    Scanner *scanner = &reader->scanner;
    size_t count = 0;

    TRY(open_array_in_escape(reader, ESCAPE_EXT, &count));
    TRY(scanner_next(scanner));
    bool is_number = scanner->token == TOKEN_INTEGER || scanner->token == TOKEN_FLOAT;
    double type = is_number ? scanner_double(scanner) : NAN;

    if (count != 2 || !(type >= INT8_MIN && type <= INT8_MAX && type == floor(type))) {
        return refuse_escape(reader, ESCAPE_EXT);
    }
    TRY(expect_comma(reader));
    TRY(read_base64(reader, ESCAPE_EXT, (int8_t)type));
    return expect_array_end(reader);
}

static Status read_pair(Reader *reader)
{
    size_t count = 0;

    TRY(open_array_in_escape(reader, ESCAPE_MAP, &count));
    return count == 2 ? read_items(reader, count, read_value) : refuse_escape(reader, ESCAPE_MAP);
}

static Status read_pairs(Reader *reader)
{
    size_t count = 0;

    TRY(open_array_in_escape(reader, ESCAPE_MAP, &count));
    pack_map(reader->out, count);
    return read_items(reader, count, read_pair);
}

/* What follows the escape's name. */
static Status read_escape(Reader *reader, Escape escape)
{
    TRY(expect(reader, TOKEN_COLON, "':' expected"));
    switch (escape) {
    case ESCAPE_BASE64:
        return read_base64(reader, escape, 0);
    case ESCAPE_FLOAT:
        return read_named_float(reader);
    case ESCAPE_EXT:
        return read_extension(reader);
    default:
        return read_pairs(reader);
    }
}

static Status expect_name(Reader *reader)
{
    return expect(reader, TOKEN_STRING, "a name in double quotes expected");
}

/* The first name has been read. Notes where each name is put. */
static Status read_fields(Reader *reader, size_t count, NameOffset *names)
{
    size_t start = reader->out->size;

    pack_map(reader->out, count);
    for (size_t i = 0; i < count; i++) {
        if (i > 0) {
            TRY(expect_comma(reader));
            TRY(expect_name(reader));
        }
        names[i] = (NameOffset)(reader->out->size - start);
        pack_str(reader->out, reader->scanner.string);
        TRY(expect(reader, TOKEN_COLON, "':' expected"));
        TRY(read_value(reader));
    }
    return STATUS_OK;
}

static Bytes name_at(const Bytes *map, NameOffset offset)
{
    Bytes rest = bytes_after(*map, offset);
    Bytes name;
    bool found = unpack_bytes(&rest, &name);

    ASSERT(found);
    return name;
}

static int compare_names(const void *a, const void *b, void *map)
{
    return bytes_compare(name_at(map, *(const NameOffset *)a),
                         name_at(map, *(const NameOffset *)b));
}

/* Reads the object again from its first name, so that the error is at the name's second use. */
static Status refuse_repeat(Reader *reader, size_t first_name, Bytes name)
{
    Scanner *scanner = &reader->scanner;
    Token before = TOKEN_COMMA;
    int depth = 0;

    scanner->end = first_name;
    for (int uses = 0; uses < 2; before = scanner->token) {
        TRY(scanner_next(scanner));
        uses += depth == 0 && before == TOKEN_COMMA && bytes_equal(scanner->string, name);
        depth += scanner->token == TOKEN_OPEN_ARRAY || scanner->token == TOKEN_OPEN_OBJECT;
        depth -= scanner->token == TOKEN_CLOSE_ARRAY || scanner->token == TOKEN_CLOSE_OBJECT;
    }
    Status status = scanner_refuse(scanner, "duplicate object key");
    error_format_hint(reader->error,
                      "give it once, or keep both as {\"$map\": [[KEY, VALUE], ...]}");
    return status;
}

/* Repeats are found by sorting, which no choice of names can slow as it could a hash table. */
static Status read_distinct_fields(Reader *reader, size_t count)
{
    NameOffset *names = memory_resize(NULL, count, sizeof *names);
    size_t first_name = reader->scanner.start;
    size_t start = reader->out->size;
    Status status = read_fields(reader, count, names);
    Bytes map = bytes_after(buffer_bytes(reader->out), start);

    if (status == STATUS_OK) {
        qsort_r(names, count, sizeof *names, compare_names, &map);
    }
    for (size_t i = 1; status == STATUS_OK && i < count; i++) {
        if (compare_names(&names[i - 1], &names[i], &map) == 0) {
            status = refuse_repeat(reader, first_name, name_at(&map, names[i]));
        }
    }
    free(names);
    return status;
}

static Status read_object(Reader *reader)
{
    size_t count = 0;

    TRY(take_count(reader, &count));
    if (count == 0) {
        pack_map(reader->out, 0);
    } else {
        TRY(expect_name(reader));
        Escape escape = count == 1 ? escape_named(reader->scanner.string) : ESCAPE_NONE;

        TRY(escape != ESCAPE_NONE ? read_escape(reader, escape)
                                  : read_distinct_fields(reader, count));
    }
    return expect(reader, TOKEN_CLOSE_OBJECT, "'}' expected");
}

static Status read_value(Reader *reader)
{
    TRY(scanner_next(&reader->scanner));
    switch (reader->scanner.token) {
    case TOKEN_OPEN_OBJECT:
        return read_object(reader);
    case TOKEN_OPEN_ARRAY:
        return read_array(reader);
    case TOKEN_INTEGER:
        return read_integer(reader);
    case TOKEN_FLOAT:
        return read_float(reader);
    case TOKEN_STRING:
        pack_str(reader->out, reader->scanner.string);
        return STATUS_OK;
    case TOKEN_TRUE:
    case TOKEN_FALSE:
        pack_bool(reader->out, reader->scanner.token == TOKEN_TRUE);
        return STATUS_OK;
    case TOKEN_NULL:
        pack_nil(reader->out);
        return STATUS_OK;
    default:
        return scanner_refuse(&reader->scanner, "a value expected");
    }
}

Status json_to_msgpack_at_line(Bytes text, size_t line, Buffer *out, Error *error)
{
    ASSERT(text.size <= JSON_TEXT_BYTES_MAX);
    Reader reader = {{text, line, error}, outline_of(text), .out = out, .error = error};
    size_t size_before = out->size;

    /* Growing would hold two copies at once. Nothing swells more than "1e1,", which takes 9. */
    buffer_reserve(out, (text.size / 4 + 1) * 9);
    Status status = read_value(&reader);
    if (status == STATUS_OK) {
        status = expect(&reader, TOKEN_END, "end of file expected");
    }
    if (status != STATUS_OK) {
        out->size = size_before;
    }
    free(reader.outline.counts);
    buffer_free(&reader.scanner.scratch);
    return status;
}

Status json_to_msgpack(Bytes text, Buffer *out, Error *error)
{
    return json_to_msgpack_at_line(text, 1, out, error);
}
