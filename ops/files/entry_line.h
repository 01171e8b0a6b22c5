/* One line of an export, version 1:
 *
 *     {"key": KEY, "value": VALUE, "msgpack": BYTES, "tidemark": 1}
 *
 * Each line carries the version, so that exports can be split, filtered and joined. `msgpack` is
 * the stored encoding, and is there only if the JSON of the value might read back as another. */
#pragma once

#include "wal/base/bytes.h"
#include "wal/base/error.h"

/* Appends the line, without its end. Fails if the value is malformed. */
MUST_USE Status entry_line_write(Bytes key, Bytes value, Buffer *out, Error *error);

/* The encoded fields of a line; those that it lacks are empty. */
typedef struct EntryLine {
    Bytes key;
    Bytes value;
    Bytes msgpack;
    Bytes version;
} EntryLine;

/* False unless the map has a key and a value, and either a version or no field that would be lost.
 * The entries that `scan -o json` prints pass too. */
bool entry_line_read(Bytes map, EntryLine *entry);
/* Appends the value to store. Fails for a version that it does not know. */
MUST_USE Status entry_line_value(const EntryLine *entry, Buffer *value, Error *error);
