#include "engine/stored.h"

#include "wal/base/bounds.h"
#include "wal/base/text.h"
#include "wal/base/unpack.h"

static bool is_ascii(Bytes text)
{
    uint64_t bits = 0;
    size_t at = 0;

    for (uint64_t word; at + sizeof word <= text.size; at += sizeof word) {
        memcpy(&word, text.data + at, sizeof word);
        bits |= word;
    }
    for (; at < text.size; at++) {
        bits |= text.data[at];
    }
    return (bits & UINT64_C(0x8080808080808080)) == 0;
}

/* Takes `count` values that lie `depth` levels down. */
static bool take_values(Bytes *in, size_t count, size_t depth, bool utf8)
{
    for (Item item; count > 0; count--) {
        if (!unpack_item(in, &item) ||
            (utf8 && item.type == ITEM_STR && !is_ascii(item.bytes) && !text_is_utf8(item.bytes))) {
            return false;
        }
        if ((item.type == ITEM_ARRAY || item.type == ITEM_MAP) &&
            (depth == VALUE_DEPTH_MAX ||
             !take_values(in, item.count * (item.type == ITEM_MAP ? 2 : 1), depth + 1, utf8))) {
            return false;
        }
    }
    return true;
}

bool stored_value_is_sound(Bytes value)
{
    return take_values(&value, 1, 0, true) && value.size == 0;
}

bool stored_reply_is_sound(Bytes reply)
{
    size_t count = 0;

    return unpack_map(&reply, &count) && take_values(&reply, 2 * count, 1, false) &&
           reply.size == 0;
}
