/* How many items each array and object of a JSON text has. MessagePack gives that number before
 * the items, in a header whose width depends on it, so it is found in a pass of its own. */
#pragma once

#include "wal/base/bytes.h"

#define OUTLINE_DEPTH_MAX 2048

typedef struct Outline {
    uint32_t *counts; /* in the order of the opening brackets */
    size_t size;
} Outline;

/* Checks nothing: the counts are right for as far as the text is valid. The outline ends before
 * the first bracket that is deeper than OUTLINE_DEPTH_MAX. The caller frees `counts`. */
Outline outline_of(Bytes text);
