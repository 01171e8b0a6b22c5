/* Builds and reads the maps that are requests, replies and results. */
#pragma once

#include "node/client/tidemark.h"
#include "wal/base/bytes.h"
#include "wal/base/scope.h"

/* All zeros is a map with no fields. */
typedef struct Map {
    Buffer encoded;
    size_t count;
} Map;

/* Starts a field. The caller packs exactly one value into the buffer that this returns. */
Buffer *map_field(Map *map, const char *name);
Buffer *map_field_of(Map *map, Bytes name);
void map_add_number(Map *map, const char *name, uint64_t number);
void map_add_string(Map *map, const char *name, const char *string);
/* Valid until the map next changes. */
TideValue map_value(Map *map);
void map_free(Map *map);

/* A request for the operation. */
Map map_request(const char *op);

/* 0 if the field is absent or not such a number. */
uint64_t field_number(TideValue map, const char *name);

/* Empty if the field is absent or no string. */
Bytes field_text(TideValue map, const char *name);
/* False if the field is absent or nil. */
bool field_is_known(TideValue map, const char *name);
/* Whether the field is there, and is false. */
bool field_is_false(TideValue map, const char *name);

static inline Bytes bytes_from_tide(TideBytes bytes)
{
    return bytes_of(bytes.data, bytes.size);
}

static inline TideBytes bytes_to_tide(Bytes bytes)
{
    return tide_bytes(bytes.data, bytes.size);
}

/* The encoding of a value that the library handed out, or that is all head. */
static inline Bytes value_encoding(const TideValue *value)
{
    return value->head_size > 0 ? bytes_of(value->head, value->head_size)
                                : bytes_of(value->data, value->size);
}

static inline TideValue value_in(const Buffer *buffer)
{
    return tide_encoded(buffer->data, buffer->size);
}
