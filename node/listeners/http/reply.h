/* Looks into the replies that the node itself has packed. */
#pragma once

#include "wal/base/unpack.h"

/* Still encoded; empty if the field is absent. */
static inline Bytes reply_field(Bytes map, const char *name)
{
    Bytes value;

    return unpack_field(map, bytes_of_string(name), &value) ? value : (Bytes){0};
}

/* The field's scalar, or its header. Nil if it is absent. */
static inline Item reply_item(Bytes map, const char *name)
{
    Bytes value = reply_field(map, name);
    Item item;

    return unpack_item(&value, &item) ? item : (Item){.type = ITEM_NIL};
}

static inline uint64_t reply_number(Bytes map, const char *name)
{
    Item item = reply_item(map, name);

    return item.type == ITEM_UINT ? item.natural : 0;
}

static inline bool reply_flag(Bytes map, const char *name)
{
    Item item = reply_item(map, name);

    return item.type == ITEM_BOOL && item.boolean;
}

static inline Bytes reply_text(Bytes map, const char *name)
{
    Item item = reply_item(map, name);

    return item.type == ITEM_STR ? item.bytes : (Bytes){0};
}

static inline bool reply_is_error(Bytes reply)
{
    return reply_field(reply, "error").size > 0;
}

/* A list's items, for unpack_value to take one by one. */
static inline Bytes reply_items(Bytes map, const char *name)
{
    Bytes list = reply_field(map, name);
    size_t count;

    return unpack_array(&list, &count) ? list : (Bytes){0};
}
