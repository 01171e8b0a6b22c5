/* Finds the name that a misspelt one was probably meant to be. */
#pragma once

#include "wal/base/bytes.h"

typedef struct Suggestion {
    Bytes typed;
    const char *best; /* NULL while no name is near enough */
    size_t distance;
} Suggestion;

Suggestion suggestion_for(Bytes typed);
/* The name has at most 64 bytes, and outlasts the suggestion. */
void suggestion_consider(Suggestion *suggestion, const char *name);
