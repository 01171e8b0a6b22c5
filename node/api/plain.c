#include "node/api/plain.h"

#include "node/json/json.h"
#include "wal/base/unpack.h"

/* How much longer a byte takes to convert than to copy. Floats take far longer still. */
#define CONVERSION_COST 16

Bytes plain_start(Bytes value, size_t bytes, Buffer *scratch)
{
    Bytes unread = value;
    Bytes content;

    if (unpack_bytes(&unread, &content)) {
        return content;
    }
    scratch->size = 0;
    json_start_from_msgpack(value, bytes, scratch);
    return buffer_bytes(scratch);
}

Bytes plain_value(Bytes value, Buffer *scratch)
{
    return plain_start(value, SIZE_MAX, scratch);
}

size_t plain_cost(Bytes value)
{
    Bytes unread = value;

    return unpack_bytes(&unread, &(Bytes){0}) ? value.size : CONVERSION_COST * value.size;
}
