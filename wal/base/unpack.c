#include "wal/base/unpack.h"

static inline bool take(Bytes *in, uint64_t size, Bytes *taken)
{
    if (size > in->size) {
        return false;
    }
    *taken = bytes_of(in->data, size);
    in->data += size;
    in->size -= size;
    return true;
}

static inline bool take_number(Bytes *in, size_t size, uint64_t *number)
{
    Bytes digits;

    if (!take(in, size, &digits)) {
        return false;
    }
    *number = 0;
    for (size_t i = 0; i < size; i++) {
        *number = *number << 8 | digits.data[i];
    }
    return true;
}

/* Finishes an item whose length or count is known. */
static inline bool take_body(Bytes *in, ItemType type, uint64_t length, Item *item)
{
    item->type = type;
    if (type == ITEM_ARRAY || type == ITEM_MAP) {
        item->count = length;
        return length * (type == ITEM_MAP ? 2 : 1) <= in->size;
    }
    return take(in, length + (type == ITEM_EXT ? 1 : 0), &item->bytes);
}

static bool take_sized(Bytes *in, ItemType type, size_t length_size, Item *item)
{
    uint64_t length;

    return take_number(in, length_size, &length) && take_body(in, type, length, item);
}

static bool take_signed(Bytes *in, size_t size, Item *item)
{
    uint64_t sign = UINT64_C(1) << (8 * size - 1);

    if (!take_number(in, size, &item->natural)) {
        return false;
    }
    item->type = (item->natural & sign) != 0 ? ITEM_INT : ITEM_UINT;
    item->natural = (item->natural ^ sign) - sign;
    return true;
}

static bool take_float(Bytes *in, size_t size, Item *item)
{
    item->type = ITEM_FLOAT;
    if (!take_number(in, size, &item->natural)) {
        return false;
    }
    if (size == sizeof(float)) {
        uint32_t bits = (uint32_t)item->natural;
        float single;

        memcpy(&single, &bits, sizeof single);
        item->real = single;
    }
    return true;
}

/* The markers 0xc0 to 0xdf. Within each family the width doubles from one marker to the next. */
static bool take_marked(Bytes *in, uint8_t marker, Item *item)
{
    switch (marker) {
    case 0xc0:
        *item = (Item){.type = ITEM_NIL};
        return true;
    case 0xc2 ... 0xc3:
        *item = (Item){.type = ITEM_BOOL, .boolean = marker == 0xc3};
        return true;
    case 0xc4 ... 0xc6:
        return take_sized(in, ITEM_BIN, 1U << (marker - 0xc4), item);
    case 0xc7 ... 0xc9:
        return take_sized(in, ITEM_EXT, 1U << (marker - 0xc7), item);
    case 0xca ... 0xcb:
        return take_float(in, 4U << (marker - 0xca), item);
    case 0xcc ... 0xcf:
        item->type = ITEM_UINT;
        return take_number(in, 1U << (marker - 0xcc), &item->natural);
    case 0xd0 ... 0xd3:
        return take_signed(in, 1U << (marker - 0xd0), item);
    case 0xd4 ... 0xd8:
        return take_body(in, ITEM_EXT, 1U << (marker - 0xd4), item);
    case 0xd9 ... 0xdb:
        return take_sized(in, ITEM_STR, 1U << (marker - 0xd9), item);
    case 0xdc ... 0xdd:
        return take_sized(in, ITEM_ARRAY, 2U << (marker - 0xdc), item);
    case 0xde ... 0xdf:
        return take_sized(in, ITEM_MAP, 2U << (marker - 0xde), item);
    default:
        return false;
    }
}

bool unpack_item(Bytes *in, Item *item)
{
    uint64_t marker;

    if (!take_number(in, 1, &marker)) {
        return false;
    }
    switch (marker) {
    case 0x00 ... 0x7f:
        *item = (Item){.type = ITEM_UINT, .natural = marker};
        return true;
    case 0x80 ... 0x8f:
        return take_body(in, ITEM_MAP, marker - 0x80, item);
    case 0x90 ... 0x9f:
        return take_body(in, ITEM_ARRAY, marker - 0x90, item);
    case 0xa0 ... 0xbf:
        return take_body(in, ITEM_STR, marker - 0xa0, item);
    case 0xe0 ... 0xff:
        *item = (Item){.type = ITEM_INT, .negative = (int64_t)marker - 0x100};
        return true;
    default:
        return take_marked(in, (uint8_t)marker, item);
    }
}

bool unpack_bool(Bytes *in, bool *value)
{
    Item item;

    if (!unpack_item(in, &item) || item.type != ITEM_BOOL) {
        return false;
    }
    *value = item.boolean;
    return true;
}

bool unpack_uint(Bytes *in, uint64_t *value)
{
    Item item;

    if (!unpack_item(in, &item) || item.type != ITEM_UINT) {
        return false;
    }
    *value = item.natural;
    return true;
}

bool unpack_bytes(Bytes *in, Bytes *bytes)
{
    Item item;

    if (!unpack_item(in, &item) || (item.type != ITEM_STR && item.type != ITEM_BIN)) {
        return false;
    }
    *bytes = item.bytes;
    return true;
}

static bool unpack_count(Bytes *in, ItemType type, size_t *count)
{
    Item item;

    if (!unpack_item(in, &item) || item.type != type) {
        return false;
    }
    *count = item.count;
    return true;
}

bool unpack_array(Bytes *in, size_t *count)
{
    return unpack_count(in, ITEM_ARRAY, count);
}

bool unpack_map(Bytes *in, size_t *count)
{
    return unpack_count(in, ITEM_MAP, count);
}

bool unpack_value(Bytes *in, Bytes *value)
{
    Bytes start = *in;

    for (uint64_t owed = 1; owed > 0; owed--) {
        Item item;

        if (!unpack_item(in, &item)) {
            return false;
        }
        if (item.type == ITEM_ARRAY) {
            owed += item.count;
        } else if (item.type == ITEM_MAP) {
            owed += 2 * item.count;
        }
    }
    *value = bytes_of(start.data, start.size - in->size);
    return true;
}

bool unpack_field(Bytes map, Bytes name, Bytes *value)
{
    size_t count;

    if (!unpack_map(&map, &count)) {
        return false;
    }
    for (size_t i = 0; i < count; i++) {
        Bytes key;
        Bytes found;
        Item item;

        if (!unpack_value(&map, &key) || !unpack_value(&map, &found)) {
            return false;
        }
        if (unpack_item(&key, &item) && item.type == ITEM_STR && bytes_equal(item.bytes, name)) {
            *value = found;
            return true;
        }
    }
    return false;
}

const char *item_type_name(ItemType type)
{
    static const char *const names[] = {
        [ITEM_NIL] = "null",        [ITEM_BOOL] = "a boolean",
        [ITEM_UINT] = "an integer", [ITEM_INT] = "a negative integer",
        [ITEM_FLOAT] = "a float",   [ITEM_STR] = "a string",
        [ITEM_BIN] = "bytes",       [ITEM_EXT] = "an extension value",
        [ITEM_ARRAY] = "a list",    [ITEM_MAP] = "a map",
    };

    return names[type];
}
