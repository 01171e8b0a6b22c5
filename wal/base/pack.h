/* Appends MessagePack to a Buffer. An already encoded value is added with buffer_append. */
#pragma once

#include "wal/base/bytes.h"
#include "wal/base/error.h"

void pack_nil(Buffer *out);
void pack_bool(Buffer *out, bool value);
void pack_uint(Buffer *out, uint64_t value);
void pack_int(Buffer *out, int64_t value);
void pack_double(Buffer *out, double value);
void pack_str(Buffer *out, Bytes text);
void pack_string(Buffer *out, const char *text);
void pack_bin(Buffer *out, Bytes bytes);
/* As str if the bytes are valid UTF-8, otherwise as bin. */
void pack_key(Buffer *out, Bytes key);
void pack_array(Buffer *out, size_t count);
void pack_map(Buffer *out, size_t count);

/* For a count that is known only afterwards: open, pack the items, then close with the offset
 * that open returned. */
size_t pack_array_open(Buffer *out);
size_t pack_map_open(Buffer *out);
void pack_close(Buffer *out, size_t opened, size_t count);
/* Makes room for one more field in the map that starts at that offset and ends the buffer. It was
 * opened and closed, or has fewer than 15 fields. */
void pack_grow_map(Buffer *out, size_t offset);

/* A map's field: its name and its value. */
void pack_uint_field(Buffer *out, const char *name, uint64_t value);
void pack_bool_field(Buffer *out, const char *name, bool value);
void pack_string_field(Buffer *out, const char *name, const char *value);
void pack_key_field(Buffer *out, const char *name, Bytes key);

/* Starts the reply {error, message}. The caller packs `more_fields` further fields. */
void pack_error(Buffer *out, const Error *error, size_t more_fields);
