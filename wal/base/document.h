/* What values mean: fields, order, equality, `add` and `patch`. The engine and the C client share
 * this, so that a transaction's own writes look as they will once committed.
 *
 * A value is encoded MessagePack. A path such as "a.b" names field b of the map in field a. Only
 * document_check takes unchecked bytes. */
#pragma once

#include "wal/base/bytes.h"
#include "wal/base/error.h"

/* Exactly one well-formed value whose strings are UTF-8 (else STATUS_BAD_REQUEST), within
 * VALUE_BYTES_MAX and VALUE_DEPTH_MAX (else STATUS_TOO_LARGE). */
MUST_USE Status document_check(Bytes value, Error *error);

/* A path is UTF-8, at most NAME_BYTES_MAX bytes and VALUE_DEPTH_MAX parts, none of them empty. */
MUST_USE Status document_check_path(Bytes path, Error *error);

/* Takes the first part, and its dot, off the path. */
Bytes document_path_take(Bytes *path);

/* False if the field is absent, or something on the way to it is not a map. */
bool document_field(Bytes document, Bytes path, Bytes *value);

/* Numbers are equal by value (1 equals 1.0), and maps whatever the order of their fields. */
bool document_equal(Bytes a, Bytes b);

/* Appends bytes that sort as an index orders values: null, booleans, numbers (exactly, across
 * integers and floats; NaN last), strings, bytes. No sort key is a prefix of another. False for a
 * list, a map or an extension value, which are not indexed. */
bool document_sort_key(Bytes value, Buffer *out);

/* The next two append the changed value to `out`. An empty `old` is an absent key. Maps that are
 * missing on a path are made. The result passes document_check, or the call fails. */

/* Adds the number `by` at `path`, or to the whole value if `path` is empty; absent counts as 0.
 * Integers stay within int64. Appends the new number to `sum`. */
MUST_USE Status document_add(Bytes old, Bytes path, Bytes by, Buffer *out, Buffer *sum,
                             Error *error);

#define PATCH_FIELDS_MAX 10000

/* Sets each path of the encoded map `set`, then removes each of the encoded list `unset`. Either
 * may be empty. More than PATCH_FIELDS_MAX paths in all is STATUS_TOO_LARGE. */
MUST_USE Status document_patch(Bytes old, Bytes set, Bytes unset, Buffer *out, Error *error);
