/* The names of the escapes that json.h describes. */
#pragma once

#include "wal/base/bytes.h"

typedef enum Escape {
    ESCAPE_BASE64,
    ESCAPE_FLOAT,
    ESCAPE_EXT,
    ESCAPE_MAP,
    ESCAPE_NONE,
} Escape;

static const char *const ESCAPE_NAMES[ESCAPE_NONE] = {"$base64", "$float", "$ext", "$map"};

static inline Escape escape_named(Bytes name)
{
    Escape escape = 0;

    while (escape < ESCAPE_NONE && !bytes_equal(name, bytes_of_string(ESCAPE_NAMES[escape]))) {
        escape++;
    }
    return escape;
}
