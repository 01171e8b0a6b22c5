/* A request's JSON as protobuf, by protobuf's own mapping and as etcd's gateway takes it. */
#pragma once

#include "wal/base/bytes.h"
#include "wal/base/error.h"

#include <protobuf-c/protobuf-c.h>

#define JSON_DECODE_BYTES_MAX (128 * MIB)

/* Appends the encoding of the one object that is the text, of at most JSON_DECODE_BYTES_MAX. A
 * field has its own name or that in camelCase; unknown fields, and unknown names of an enum's
 * values, are left out. After STATUS_BAD_REQUEST, what was appended is of no use. */
MUST_USE Status json_decode(const ProtobufCMessageDescriptor *type, Bytes text, Buffer *out,
                            Error *error);

/* Finds where each object ends in a text that comes in parts. All zeros is between objects. */
typedef struct JsonSplitter {
    size_t depth;
    bool in_string;
    bool escaped;
} JsonSplitter;

/* Takes bytes off the input, up to the end of the current object, and returns those that belong to
 * it. Whatever else stands in place of an object is `whole` at once, for json_decode to refuse. */
Bytes json_split(JsonSplitter *splitter, Bytes *input, bool *whole);
