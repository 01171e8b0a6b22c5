/* JSON to MessagePack and back, with nothing lost.
 *
 * Integers keep all their 64 bits, signed or not, and a float stays a float: 1.0 is never written
 * as 1. What JSON cannot say is written as an escape, an object with exactly one of these fields:
 *
 *     {"$base64": "AAE="}            bytes
 *     {"$float": "nan"}              also "inf" and "-inf"
 *     {"$ext": [TYPE, "AAE="]}       an extension value
 *     {"$map": [[KEY, VALUE], ...]}  a map that would read as an escape, or has a key that is
 *                                    repeated, holds a NUL or is not a string
 *
 * Values survive the round trip, their encodings need not: each comes back in its shortest form,
 * and a 32-bit float as the 64-bit float that equals it. Both directions are thread-safe. */
#pragma once

#include "wal/base/bytes.h"
#include "wal/base/error.h"

#define JSON_TEXT_BYTES_MAX (1024 * MIB)

/* Appends the MessagePack of exactly one JSON value, in which no object repeats a name. On
 * STATUS_BAD_REQUEST the message names the line and `out` is as it was.
 *
 * The caller keeps the text within JSON_TEXT_BYTES_MAX. The memory that is written to, with the
 * output, is at most two and a half times the text's size. */
MUST_USE Status json_to_msgpack(Bytes text, Buffer *out, Error *error);

/* The same for a text that starts at `line` of a file. */
MUST_USE Status json_to_msgpack_at_line(Bytes text, size_t line, Buffer *out, Error *error);

/* Appends the JSON of exactly one encoded value, on one line and with every control character
 * escaped. If the value is malformed, returns STATUS_BAD_REQUEST and leaves `out` as it was. */
MUST_USE Status json_from_msgpack(Bytes value, Buffer *out, Error *error);

/* Appends the text in quotes. What is not UTF-8 becomes the replacement character. */
void json_write_string(Bytes text, Buffer *out);
/* The same for a value that has been checked, but it may stop once it has appended so many bytes.
 */
void json_start_from_msgpack(Bytes value, size_t bytes, Buffer *out);
