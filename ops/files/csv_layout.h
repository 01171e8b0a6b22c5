/* Finds a CSV file's separator and header, from the one thing known: the key column's name. */
#pragma once

#include "wal/base/bytes.h"

/* How much of the file's start is enough to decide by. */
#define LAYOUT_SAMPLE_BYTES MIB

typedef struct Layout {
    char separator;
    size_t header_offset; /* in the sample */
    size_t width;         /* of the header; 0 if the sample has no row */
    bool has_title;       /* something that is not blank lies above the header */
} Layout;

/* `separator` may be 0. If no row has a cell `key`, the header is the first that looks like one. */
Layout layout_detect(Bytes sample, Bytes key, char separator);
