/* Checking, comparing and ordering values. */
#include "wal/base/document.h"

#include "wal/base/bounds.h"
#include "wal/base/memory.h"
#include "wal/base/text.h"
#include "wal/base/unpack.h"

#include <math.h>

/* The first byte of a sort key. These are stored, in index entries. */
enum {
    SORT_NULL = 1,
    SORT_FALSE,
    SORT_TRUE,
    SORT_NUMBER,
    SORT_NAN,
    SORT_STRING,
    SORT_BYTES,
    /* The rest appear only in normal forms. */
    SORT_EXTENSION,
    SORT_LIST,
    SORT_MAP,
    SORT_END = 0,
};

static size_t items_inside(const Item *item)
{
    return item->type == ITEM_MAP ? 2 * item->count : item->count;
}

static Status check_items(Bytes in, Error *error)
{
    size_t owed[VALUE_DEPTH_MAX + 1] = {1}; /* items still to come at each depth */
    size_t depth = 0;

    while (owed[depth] > 0) {
        Item item;

        if (!unpack_item(&in, &item)) {
            return FAIL(error, STATUS_BAD_REQUEST, "the value is not well-formed MessagePack");
        }
        if (item.type == ITEM_STR && !text_is_utf8(item.bytes)) {
            return FAIL(error, STATUS_BAD_REQUEST,
                        "the value holds a string that is not UTF-8; send it as bytes");
        }
        owed[depth]--;
        if (item.type == ITEM_ARRAY || item.type == ITEM_MAP) {
            if (depth == VALUE_DEPTH_MAX) {
                return FAIL(error, STATUS_TOO_LARGE,
                            "the value is nested deeper than the limit of %d levels",
                            VALUE_DEPTH_MAX);
            }
            owed[++depth] = items_inside(&item);
        }
        while (depth > 0 && owed[depth] == 0) {
            depth--;
        }
    }
    if (in.size > 0) {
        return FAIL(error, STATUS_BAD_REQUEST, "the value is followed by %zu stray bytes", in.size);
    }
    return STATUS_OK;
}

Status document_check(Bytes value, Error *error)
{
    if (value.size > VALUE_BYTES_MAX) {
        return FAIL(error, STATUS_TOO_LARGE, "the value has %zu bytes, over the limit of %zu MiB",
                    value.size, VALUE_BYTES_MAX / MIB);
    }
    return check_items(value, error);
}

Bytes document_path_take(Bytes *path)
{
    const uint8_t *dot = path->size == 0 ? NULL : memchr(path->data, '.', path->size);
    Bytes part = bytes_of(path->data, dot == NULL ? path->size : (size_t)(dot - path->data));

    *path = bytes_after(*path, part.size + (dot == NULL ? 0 : 1));
    return part;
}

Status document_check_path(Bytes path, Error *error)
{
    if (path.size > NAME_BYTES_MAX) {
        return FAIL(error, STATUS_TOO_LARGE, "the field %s is longer than the limit of %d bytes",
                    text_quote(path).text, NAME_BYTES_MAX);
    }
    if (!text_is_utf8(path)) {
        return FAIL(error, STATUS_BAD_REQUEST, "the field %s is not UTF-8", text_quote(path).text);
    }
    bool has_empty_part = path.size == 0 || path.data[path.size - 1] == '.';
    size_t parts = 0;

    for (Bytes rest = path; rest.size > 0; parts++) {
        has_empty_part |= document_path_take(&rest).size == 0;
    }
    if (has_empty_part) {
        return FAIL(error, STATUS_BAD_REQUEST,
                    "the field %s has an empty part; write it as \"name\" or \"outer.inner\"",
                    text_quote(path).text);
    }
    if (parts > VALUE_DEPTH_MAX) {
        return FAIL(error, STATUS_TOO_LARGE, "the field %s has more than the limit of %d parts",
                    text_quote(path).text, VALUE_DEPTH_MAX);
    }
    return STATUS_OK;
}

bool document_field(Bytes document, Bytes path, Bytes *value)
{
    while (path.size > 0) {
        if (!unpack_field(document, document_path_take(&path), &document)) {
            return false;
        }
    }
    *value = document;
    return true;
}

static void append_byte(Buffer *out, uint8_t byte)
{
    *buffer_extend(out, 1) = byte;
}

/* A number is the highest double at or below it, and then by how much it exceeds that. */
static void append_number(Buffer *out, double floor, uint64_t excess)
{
    const uint64_t sign = UINT64_C(1) << 63;
    uint64_t bits = 0; /* of both zeros */

    if (floor != 0) {
        memcpy(&bits, &floor, sizeof bits);
    }
    append_byte(out, SORT_NUMBER);
    store_u64(buffer_extend(out, sizeof bits), (bits & sign) != 0 ? ~bits : bits | sign);
    append_byte(out, (uint8_t)(excess >> 8));
    append_byte(out, (uint8_t)excess);
}

/* A mask of the low bits, eleven at most, that a double of this magnitude cannot hold. */
static uint64_t inexact_bits(uint64_t magnitude)
{
    uint64_t high = magnitude >> 53;

    return high == 0 ? 0 : UINT64_MAX >> __builtin_clzll(high);
}

static void append_integer(Buffer *out, const Item *item)
{
    bool negative = item->type == ITEM_INT;
    /* In two's complement, clearing low bits rounds down on both sides of zero. */
    uint64_t excess = item->natural & inexact_bits(negative ? -item->natural : item->natural);
    uint64_t floor = item->natural - excess;

    append_number(out, negative ? (double)(int64_t)floor : (double)floor, excess);
}

/* A zero byte is written as 00 ff, and the end as 00 00. */
static void append_escaped(Buffer *out, uint8_t kind, Bytes bytes)
{
    append_byte(out, kind);
    for (size_t i = 0; i < bytes.size; i++) {
        append_byte(out, bytes.data[i]);
        if (bytes.data[i] == 0) {
            append_byte(out, UINT8_MAX);
        }
    }
    append_byte(out, 0);
    append_byte(out, 0);
}

static bool append_scalar(Buffer *out, const Item *item)
{
    switch (item->type) {
    case ITEM_NIL:
        append_byte(out, SORT_NULL);
        return true;
    case ITEM_BOOL:
        append_byte(out, item->boolean ? SORT_TRUE : SORT_FALSE);
        return true;
    case ITEM_UINT:
    case ITEM_INT:
        append_integer(out, item);
        return true;
    case ITEM_FLOAT:
        if (isnan(item->real)) {
            append_byte(out, SORT_NAN);
        } else {
            append_number(out, item->real, 0);
        }
        return true;
    case ITEM_STR:
    case ITEM_BIN:
        append_escaped(out, item->type == ITEM_STR ? SORT_STRING : SORT_BYTES, item->bytes);
        return true;
    default:
        return false;
    }
}

bool document_sort_key(Bytes value, Buffer *out)
{
    Item item;

    return unpack_item(&value, &item) && append_scalar(out, &item);
}

/* A map's field, as a place in a buffer of normal forms. */
typedef struct Span {
    size_t start;
    size_t size;
} Span;

static int compare_spans(const void *left, const void *right, void *base)
{
    const Span *a = left;
    const Span *b = right;
    const uint8_t *data = base;

    return bytes_compare(bytes_of(data + a->start, a->size), bytes_of(data + b->start, b->size));
}

static void append_normal_form(Bytes *in, Buffer *out);

static void append_sorted_fields(Bytes *in, size_t count, Buffer *out)
{
    Span *spans = memory_zeroed(count, sizeof *spans);
    Buffer fields = {0};

    for (size_t i = 0; i < count; i++) {
        spans[i].start = fields.size;
        append_normal_form(in, &fields);
        append_normal_form(in, &fields);
        spans[i].size = fields.size - spans[i].start;
    }
    qsort_r(spans, count, sizeof *spans, compare_spans, fields.data);
    for (size_t i = 0; i < count; i++) {
        buffer_append(out, bytes_of(fields.data + spans[i].start, spans[i].size));
    }
    buffer_free(&fields);
    free(spans);
}

/* Equal values, and no others, have the same normal form. */
static void append_normal_form(Bytes *in, Buffer *out)
{
    Item item;
    bool well_formed = unpack_item(in, &item);

    ASSERT(well_formed);
    if (item.type == ITEM_MAP) {
        append_byte(out, SORT_MAP);
        append_sorted_fields(in, item.count, out);
        append_byte(out, SORT_END);
    } else if (item.type == ITEM_ARRAY) {
        append_byte(out, SORT_LIST);
        for (size_t i = 0; i < item.count; i++) {
            append_normal_form(in, out);
        }
        append_byte(out, SORT_END);
    } else if (!append_scalar(out, &item)) {
        append_escaped(out, SORT_EXTENSION, item.bytes);
    }
}

/* An item takes from 1 to 9 bytes, beside its text. So values that are far apart in size differ,
 * and the cost of comparing follows the smaller one. */
static bool sizes_could_match(Bytes a, Bytes b)
{
    return max_u64(a.size, b.size) <= 9 * min_u64(a.size, b.size);
}

bool document_equal(Bytes a, Bytes b)
{
    if (bytes_equal(a, b)) {
        return true;
    }
    if (!sizes_could_match(a, b)) {
        return false;
    }
    Buffer normal_a = {0};
    Buffer normal_b = {0};

    append_normal_form(&a, &normal_a);
    append_normal_form(&b, &normal_b);
    bool equal = bytes_equal(buffer_bytes(&normal_a), buffer_bytes(&normal_b));

    buffer_free(&normal_a);
    buffer_free(&normal_b);
    return equal;
}
