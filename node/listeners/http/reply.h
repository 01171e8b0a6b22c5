/* Looks into the replies that the node itself has packed. */
#pragma once

#include "wal/base/lookup.h"
#include "wal/base/unpack.h"

/* The field's scalar, or its header. Nil if it is absent. */
static inline Item reply_item(Bytes map, const char *name)
{
    Bytes value = lookup_field(map, name);
    Item item;

    return unpack_item(&value, &item) ? item : (Item){.type = ITEM_NIL};
}

static inline bool reply_is_error(Bytes reply)
{
    return lookup_field(reply, "error").size > 0;
}

/* A list's items, for unpack_value to take one by one. */
static inline Bytes reply_items(Bytes map, const char *name)
{
    Bytes list = lookup_field(map, name);
    size_t count;

    return unpack_array(&list, &count) ? list : (Bytes){0};
}
