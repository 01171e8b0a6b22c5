/* The values of a JSON file, one at a time: those that follow each other, as in JSON Lines, or the
 * items of an array, which is never held whole. */
#pragma once

#include "ops/files/input.h"

typedef struct JsonStream {
    Input *input;
    bool wrapped; /* the array is a field of an object */
    bool in_array;
    bool after_item;
} JsonStream;

/* With a `field`, the file is one object, and the values are the items of that field. */
MUST_USE Status json_stream_open(JsonStream *stream, Input *input, const char *field, Error *error);
/* Appends the next value's MessagePack. *line is where it starts, or 0 at the end. */
MUST_USE Status json_stream_next(JsonStream *stream, Buffer *value, uint64_t *line, Error *error);
