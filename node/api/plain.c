#include "node/api/plain.h"

#include "node/json/json.h"
#include "wal/base/unpack.h"

Bytes plain_value(Bytes value, Buffer *scratch)
{
    Bytes unread = value;
    Bytes content;
    Error error;

    if (unpack_bytes(&unread, &content)) {
        return content;
    }
    scratch->size = 0;
    /* A stored value is well-formed, and far less deep than JSON may be. */
    Status status = json_from_msgpack(value, scratch, &error);
    ASSERT(status == STATUS_OK);
    return buffer_bytes(scratch);
}
