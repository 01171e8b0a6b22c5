/* A response's protobuf as JSON, as etcd's gateway writes it: the fields' own names, 64-bit
 * integers as strings, bytes in base64, enums by name, and nothing that is zero, false or empty.
 *
 * It reads the encoded bytes once and in order, and can stop anywhere. So a large response is never
 * in memory twice. */
#pragma once

#include "wal/base/bytes.h"

#include <protobuf-c/protobuf-c.h>

/* All zeros has nothing to write. */
typedef struct JsonEncoder {
    Buffer levels; /* the messages that are open, the innermost last */
    Bytes binary;  /* what is left of a field of bytes */
} JsonEncoder;

/* The message is the node's own, and outlasts the writing. It has each field once, or if that is a
 * repeated one, in one run and not packed. */
void json_encode_begin(JsonEncoder *encoder, const ProtobufCMessageDescriptor *type, Bytes message,
                       Buffer *out);
/* Appends until the buffer has about `size` bytes. True once the message is written. */
bool json_encode_more(JsonEncoder *encoder, size_t size, Buffer *out);
void json_encode_free(JsonEncoder *encoder);
