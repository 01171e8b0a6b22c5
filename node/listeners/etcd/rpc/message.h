/* Decoding a request within bounds, and encoding a response in parts.
 *
 * Two encoded messages of one type, end to end, are one message with the fields of both. So a large
 * response is written entry by entry, and never stands in memory as a tree. The gateway
 * needs each field to come once, and a repeated one in one run. */
#pragma once

#include "node/listeners/etcd/rpc/etcd.pb-c.h"
#include "node/listeners/etcd/rpc/failure.h"

/* In every response of etcd's. */
#define FIELD_NUMBER_HEADER 1

/* Memory that is freed all at once. All zeros is empty. */
typedef struct Arena {
    struct ArenaBlock *blocks;
    size_t left; /* of the newest block */
    size_t bytes;
} Arena;

/* Zeroed. */
void *arena_allocate(Arena *arena, size_t size);
void arena_free(Arena *arena);

/* The bytes are unchecked. The message lies wholly in the arena. */
const Failure *message_decode(const ProtobufCMessageDescriptor *type, Bytes encoded, Arena *arena,
                              ProtobufCMessage **message);

void message_append(Buffer *out, const ProtobufCMessage *message);
/* The same as the content of the field with this number. */
void message_append_field(Buffer *out, uint32_t field, const ProtobufCMessage *message);
/* Makes the bytes from `start` on the content of the field with this number. */
void message_enclose(Buffer *out, size_t start, uint32_t field);

static inline Bytes bytes_of_binary(ProtobufCBinaryData binary)
{
    return bytes_of(binary.data, binary.len);
}

/* For encoding only. */
static inline ProtobufCBinaryData binary_of_bytes(Bytes bytes)
{
    return (ProtobufCBinaryData){bytes.size, (uint8_t *)bytes.data};
}
