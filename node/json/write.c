/* MessagePack to JSON. */
#include "node/json/escape.h"
#include "node/json/json.h"
#include "wal/base/memory.h"
#include "wal/base/text.h"
#include "wal/base/unpack.h"

#include <float.h>
#include <inttypes.h>
#include <math.h>
#include <nettle/base64.h>
#include <stdio.h>

/* Far more than a value inside a reply can have. It bounds the recursion. */
#define DEPTH_MAX 64

/* False if the value is malformed, or once `out` has `enough` bytes. */
static bool write_value(Bytes *in, int depth, Buffer *out, size_t enough);

static void write_text(Buffer *out, const char *text)
{
    buffer_append(out, bytes_of_string(text));
}

static void open_escape(Buffer *out, Escape escape)
{
    buffer_printf(out, "{\"%s\":", ESCAPE_NAMES[escape]);
}

/* How many bytes at the start need no escape. */
static size_t plain_size(Bytes text)
{
    size_t at = 0;

    while (at < text.size) {
        uint8_t byte = text.data[at];
        size_t size = byte < 0x80 ? 1 : text_character_size(bytes_after(text, at));

        if (size == 0 || byte < 0x20 || byte == 0x7f || byte == '"' || byte == '\\' ||
            (byte == 0xc2 && text.data[at + 1] < 0xa0)) {
            break;
        }
        at += size;
    }
    return at;
}

/* Returns the size of the character that it wrote. */
static size_t write_escaped_character(Bytes text, Buffer *out)
{
    static const char special[] = {'"', '\\', '\n', '\r', '\t'};
    const char *found = memchr(special, text.data[0], sizeof special);
    size_t size = text_character_size(text);

    if (found != NULL) {
        buffer_printf(out, "\\%c", "\"\\nrt"[found - special]);
    } else {
        /* Stored strings are UTF-8, but a message may have been cut inside a character. */
        buffer_printf(out, "\\u%04x", size == 0 ? 0xfffdU : text.data[size - 1]);
    }
    return max_u64(size, 1);
}

void json_write_string(Bytes text, Buffer *out)
{
    write_text(out, "\"");
    while (text.size > 0) {
        size_t size = plain_size(text);

        buffer_append(out, bytes_of(text.data, size));
        text = bytes_after(text, size > 0 ? size : write_escaped_character(text, out));
    }
    write_text(out, "\"");
}

static void write_base64(Bytes bytes, Buffer *out)
{
    write_text(out, "\"");
    base64_encode_raw((char *)buffer_extend(out, BASE64_ENCODE_RAW_LENGTH(bytes.size)), bytes.size,
                      bytes.data);
    write_text(out, "\"");
}

static void write_float(double number, Buffer *out)
{
    char text[32];

    if (!isfinite(number)) {
        open_escape(out, ESCAPE_FLOAT);
        buffer_printf(out, "\"%s\"}", isnan(number) ? "nan" : number > 0 ? "inf" : "-inf");
        return;
    }
    for (int digits = DBL_DIG; digits <= DBL_DECIMAL_DIG; digits++) {
        snprintf(text, sizeof text, "%.*g", digits, number);
        if (strtod(text, NULL) == number) {
            break;
        }
    }
    buffer_printf(out, "%s%s", text, strpbrk(text, ".e") == NULL ? ".0" : "");
}

static void write_extension(Bytes type_and_data, Buffer *out)
{
    open_escape(out, ESCAPE_EXT);
    buffer_printf(out, "[%d,", (int8_t)type_and_data.data[0]);
    write_base64(bytes_after(type_and_data, 1), out);
    write_text(out, "]}");
}

static bool write_array(Bytes *in, size_t count, int depth, Buffer *out, size_t enough)
{
    write_text(out, "[");
    for (size_t i = 0; i < count; i++) {
        write_text(out, i > 0 ? "," : "");
        if (!write_value(in, depth + 1, out, enough)) {
            return false;
        }
    }
    write_text(out, "]");
    return true;
}

static int compare_names(const void *a, const void *b)
{
    return bytes_compare(*(const Bytes *)a, *(const Bytes *)b);
}

/* Whether the map would read back the same from a JSON object. */
static bool fits_object(Bytes pairs, size_t count)
{
    Bytes few[16];
    Bytes *names = count <= COUNT_OF(few) ? few : memory_zeroed(count, sizeof *names);
    bool fits = true;

    for (size_t i = 0; fits && i < count; i++) {
        Item name = {0};
        Bytes value;

        fits = unpack_item(&pairs, &name) && name.type == ITEM_STR &&
               memchr(name.bytes.data, '\0', name.bytes.size) == NULL &&
               unpack_value(&pairs, &value);
        names[i] = name.bytes;
    }
    if (fits) {
        qsort(names, count, sizeof *names, compare_names);
        fits = count != 1 || escape_named(names[0]) == ESCAPE_NONE;
    }
    for (size_t i = 1; fits && i < count; i++) {
        fits = !bytes_equal(names[i - 1], names[i]);
    }
    if (names != few) {
        free(names);
    }
    return fits;
}

static bool write_object(Bytes *in, size_t count, int depth, Buffer *out, size_t enough)
{
    write_text(out, "{");
    for (size_t i = 0; i < 2 * count; i++) {
        write_text(out, i == 0 ? "" : i % 2 == 1 ? ":" : ",");
        if (!write_value(in, depth + 1, out, enough)) {
            return false;
        }
    }
    write_text(out, "}");
    return true;
}

static bool write_pairs(Bytes *in, size_t count, int depth, Buffer *out, size_t enough)
{
    open_escape(out, ESCAPE_MAP);
    for (size_t i = 0; i < count; i++) {
        write_text(out, i == 0 ? "[" : ",");
        if (!write_array(in, 2, depth, out, enough)) {
            return false;
        }
    }
    write_text(out, "]}");
    return true;
}

static bool write_value(Bytes *in, int depth, Buffer *out, size_t enough)
{
    Item item;

    if (out->size >= enough || depth > DEPTH_MAX || !unpack_item(in, &item)) {
        return false;
    }
    switch (item.type) {
    case ITEM_NIL:
        write_text(out, "null");
        break;
    case ITEM_BOOL:
        write_text(out, item.boolean ? "true" : "false");
        break;
    case ITEM_UINT:
        buffer_printf(out, "%" PRIu64, item.natural);
        break;
    case ITEM_INT:
        buffer_printf(out, "%" PRId64, item.negative);
        break;
    case ITEM_FLOAT:
        write_float(item.real, out);
        break;
    case ITEM_STR:
        json_write_string(item.bytes, out);
        break;
    case ITEM_BIN:
        open_escape(out, ESCAPE_BASE64);
        write_base64(item.bytes, out);
        write_text(out, "}");
        break;
    case ITEM_EXT:
        write_extension(item.bytes, out);
        break;
    case ITEM_ARRAY:
        return write_array(in, item.count, depth, out, enough);
    case ITEM_MAP:
        return fits_object(*in, item.count) ? write_object(in, item.count, depth, out, enough)
                                            : write_pairs(in, item.count, depth, out, enough);
    }
    return true;
}

Status json_from_msgpack(Bytes value, Buffer *out, Error *error)
{
    size_t size_before = out->size;

    if (!write_value(&value, 0, out, SIZE_MAX) || value.size > 0) {
        out->size = size_before;
        return FAIL(error, STATUS_BAD_REQUEST,
                    "the value is not well-formed MessagePack of at most %d levels", DEPTH_MAX);
    }
    return STATUS_OK;
}

void json_start_from_msgpack(Bytes value, size_t bytes, Buffer *out)
{
    size_t enough = out->size + min_u64(bytes, SIZE_MAX - out->size);
    bool whole = write_value(&value, 0, out, enough);

    ASSERT(whole || out->size >= enough);
}
