/* Users' keys, values and the other small things that they pass by value. */
#include "node/client/support.h"
#include "wal/base/memory.h"
#include "wal/base/pack.h"
#include "wal/base/unpack.h"

#include <msgpack.h>

struct TidePacker {
    Buffer buffer;
};

TideBytes tide_bytes(const void *data, size_t size)
{
    return (TideBytes){data, size};
}

TideBytes tide_text(const char *text)
{
    return tide_bytes(text, text == NULL ? 0 : strlen(text));
}

static int append_to_head(void *context, const char *data, size_t size)
{
    TideValue *value = context;

    ASSERT(size <= sizeof value->head - value->head_size);
    memcpy(value->head + value->head_size, data, size);
    value->head_size += size;
    return 0;
}

#define HEAD_OF(value) (&(msgpack_packer){.data = &(value), .callback = append_to_head})

TideValue tide_encoded(const void *data, size_t size)
{
    return value_of(bytes_of(data, size));
}

TideValue tide_nil(void)
{
    TideValue result = {0};

    msgpack_pack_nil(HEAD_OF(result));
    return result;
}

TideValue tide_bool(bool value)
{
    TideValue result = {0};

    if (value) {
        msgpack_pack_true(HEAD_OF(result));
    } else {
        msgpack_pack_false(HEAD_OF(result));
    }
    return result;
}

TideValue tide_int(int64_t value)
{
    TideValue result = {0};

    msgpack_pack_int64(HEAD_OF(result), value);
    return result;
}

TideValue tide_uint(uint64_t value)
{
    TideValue result = {0};

    msgpack_pack_uint64(HEAD_OF(result), value);
    return result;
}

TideValue tide_double(double value)
{
    TideValue result = {0};

    msgpack_pack_double(HEAD_OF(result), value);
    return result;
}

TideValue tide_string(const char *text)
{
    return tide_string_of(tide_text(text));
}

TideValue tide_string_of(TideBytes text)
{
    TideValue result = tide_encoded(text.data, text.size);

    msgpack_pack_str(HEAD_OF(result), text.size);
    return result;
}

TideValue tide_binary(TideBytes bytes)
{
    TideValue result = tide_encoded(bytes.data, bytes.size);

    msgpack_pack_bin(HEAD_OF(result), bytes.size);
    return result;
}

static bool first_item(const TideValue *value, Item *item)
{
    Bytes in = value->head_size > 0 ? bytes_of(value->head, value->head_size) : value_bytes(*value);

    return unpack_item(&in, item);
}

bool tide_is_nil(TideValue value)
{
    Item item;

    return first_item(&value, &item) && item.type == ITEM_NIL;
}

bool tide_as_bool(TideValue value, bool *result)
{
    Item item;

    if (!first_item(&value, &item) || item.type != ITEM_BOOL) {
        return false;
    }
    *result = item.boolean;
    return true;
}

bool tide_as_int(TideValue value, int64_t *result)
{
    Item item;

    if (!first_item(&value, &item) ||
        !(item.type == ITEM_INT || (item.type == ITEM_UINT && item.natural <= INT64_MAX))) {
        return false;
    }
    *result = item.type == ITEM_INT ? item.negative : (int64_t)item.natural;
    return true;
}

bool tide_as_uint(TideValue value, uint64_t *result)
{
    Item item;

    if (!first_item(&value, &item) || item.type != ITEM_UINT) {
        return false;
    }
    *result = item.natural;
    return true;
}

bool tide_as_double(TideValue value, double *result)
{
    Item item;

    if (!first_item(&value, &item)) {
        return false;
    }
    switch (item.type) {
    case ITEM_UINT:
        *result = (double)item.natural;
        return true;
    case ITEM_INT:
        *result = (double)item.negative;
        return true;
    case ITEM_FLOAT:
        *result = item.real;
        return true;
    default:
        return false;
    }
}

static bool same_head(TideValue a, TideValue b)
{
    return bytes_equal(bytes_of(a.head, a.head_size), bytes_of(b.head, b.head_size));
}

bool tide_as_bytes(TideValue value, TideBytes *result)
{
    Bytes in = value_bytes(value);
    Bytes bytes = in;
    TideBytes data = bytes_to_public(in);
    bool found = value.head_size == 0 ? unpack_bytes(&in, &bytes)
                                      : same_head(value, tide_string_of(data)) ||
                                            same_head(value, tide_binary(data));

    if (found) {
        *result = bytes_to_public(bytes);
    }
    return found;
}

TideValue tide_field(TideValue document, const char *path)
{
    Bytes found = value_bytes(document);
    const char *part = path;

    if (document.head_size > 0 || path == NULL) {
        return (TideValue){0};
    }
    /* Not document_field, which takes only checked bytes. */
    for (;;) {
        size_t size = strcspn(part, ".");

        if (!unpack_field(found, bytes_of(part, size), &found)) {
            return (TideValue){0};
        }
        if (part[size] == '\0') {
            return value_of(found);
        }
        part += size + 1;
    }
}

TideItems tide_items(TideValue list)
{
    Bytes in = value_bytes(list);
    Item item;

    if (list.head_size > 0 || !unpack_item(&in, &item) ||
        (item.type != ITEM_ARRAY && item.type != ITEM_MAP)) {
        return (TideItems){0};
    }
    return (TideItems){bytes_to_public(in), item.type == ITEM_MAP ? 2 * item.count : item.count};
}

bool tide_items_next(TideItems *items, TideValue *item)
{
    Bytes in = bytes_from_public(items->rest);
    Bytes value;

    if (items->count == 0 || !unpack_value(&in, &value)) {
        return false;
    }
    *items = (TideItems){bytes_to_public(in), items->count - 1};
    *item = value_of(value);
    return true;
}

TidePacker *tide_packer_new(void)
{
    return NEW(TidePacker);
}

void tide_pack_map(TidePacker *packer, size_t fields)
{
    pack_map(&packer->buffer, fields);
}

void tide_pack_list(TidePacker *packer, size_t items)
{
    pack_array(&packer->buffer, items);
}

void tide_pack(TidePacker *packer, TideValue value)
{
    value_append(&packer->buffer, value);
}

void tide_pack_field(TidePacker *packer, const char *name, TideValue value)
{
    tide_pack(packer, tide_string(name));
    tide_pack(packer, value);
}

TideValue tide_packed(const TidePacker *packer)
{
    return value_of(buffer_bytes(&packer->buffer));
}

void tide_packer_clear(TidePacker *packer)
{
    buffer_clear(&packer->buffer);
}

void tide_packer_free(TidePacker *packer)
{
    if (packer != NULL) {
        buffer_free(&packer->buffer);
        free(packer);
    }
}

TideRange tide_all(void)
{
    return (TideRange){0};
}

TideRange tide_prefix(TideBytes prefix)
{
    return (TideRange){.prefix = prefix};
}

TideRange tide_between(TideBytes from, TideBytes to)
{
    return (TideRange){.from = from, .to = to};
}

TideView tide_at(uint64_t commit)
{
    return (TideView){.kind = TIDE_VIEW_AT, .commit = commit};
}

TideView tide_at_least(uint64_t commit)
{
    return (TideView){.kind = TIDE_VIEW_AT_LEAST, .commit = commit};
}

TideView tide_pinned(const char *name)
{
    return (TideView){.kind = TIDE_VIEW_PINNED, .pin = name};
}

TideCondition tide_if_commit(uint64_t commit)
{
    return (TideCondition){TIDE_IF_COMMIT, tide_uint(commit)};
}

TideCondition tide_if_version(uint64_t version)
{
    return (TideCondition){TIDE_IF_VERSION, tide_uint(version)};
}

TideCondition tide_if_value(TideValue value)
{
    return (TideCondition){TIDE_IF_VALUE, value};
}

TideCondition tide_if_exists(bool exists)
{
    return (TideCondition){TIDE_IF_EXISTS, tide_bool(exists)};
}
