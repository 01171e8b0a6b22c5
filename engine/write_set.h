/* The keys that a commit gives a version, gathered while it is staged or loaded. */
#pragma once

#include "engine/chain.h"

/* All zeros is empty. */
typedef struct WriteSet {
    TreeKey **keys;
    size_t count;
    size_t capacity;
    size_t user_keys;
    size_t garbage_bytes;
} WriteSet;

void write_set_add(WriteSet *set, TreeKey *key);
/* Adds a version that will not change again to the totals. */
void write_set_count(WriteSet *set, const Version *version);
void write_set_clear(WriteSet *set);
void write_set_free(WriteSet *set);
