/* Reads MessagePack in place. Each function takes what it reads off the front of `in`, and returns
 * false if the input is cut short or holds another type; `in` is then of no further use.
 *
 * msgpack-c's unpacker builds a tree of 24 bytes for each item, sized by counts that the sender
 * chose, and cannot say which bytes a nested value came from. This reader allocates nothing and
 * hands values on as they were sent. */
#pragma once

#include "wal/base/bytes.h"

typedef enum ItemType {
    ITEM_NIL,
    ITEM_BOOL,
    ITEM_UINT, /* any integer from 0 up, however it was encoded */
    ITEM_INT,  /* a negative integer */
    ITEM_FLOAT,
    ITEM_STR,
    ITEM_BIN,
    ITEM_EXT,
    ITEM_ARRAY,
    ITEM_MAP,
} ItemType;

/* A scalar, or the header of an array or a map. */
typedef struct Item {
    ItemType type;
    union {
        bool boolean;
        uint64_t natural;
        int64_t negative;
        double real;
        Bytes bytes;  /* str and bin; for ext, its type byte and then its data */
        size_t count; /* items or pairs, no more than the remaining bytes could hold */
    };
} Item;

MUST_USE bool unpack_item(Bytes *in, Item *item);

MUST_USE bool unpack_bool(Bytes *in, bool *value);
MUST_USE bool unpack_uint(Bytes *in, uint64_t *value);
/* A str or a bin. */
MUST_USE bool unpack_bytes(Bytes *in, Bytes *bytes);
MUST_USE bool unpack_array(Bytes *in, size_t *count);
MUST_USE bool unpack_map(Bytes *in, size_t *count);

/* One whole value of any type and depth, still encoded. */
MUST_USE bool unpack_value(Bytes *in, Bytes *value);

/* The encoded value of the first field called `name`. False if there is none, or no map. */
MUST_USE bool unpack_field(Bytes map, Bytes name, Bytes *value);

/* "a string", "a map" and so on, for messages. */
const char *item_type_name(ItemType type);
