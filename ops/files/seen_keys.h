/* The line on which each key of a file first stood.
 *
 * It keeps a salted 96-bit fingerprint for each key: among a billion keys, two share one with a
 * chance of 1 in 10^11. A table above 16 MiB lies in a nameless file in $TMPDIR or /var/tmp, which
 * the kernel pages as memory allows. */
#pragma once

#include "wal/base/bytes.h"
#include "wal/base/error.h"

/* All zeros is an empty set. */
typedef struct SeenKeys {
    struct SeenKey *slots;
    size_t capacity; /* a power of two */
    size_t count;
    uint64_t salt;
} SeenKeys;

/* *earlier is the line on which the key was first added, or 0 if it is new. */
MUST_USE Status seen_keys_add(SeenKeys *seen, Bytes key, uint64_t line, uint64_t *earlier,
                              Error *error);
/* 0 if the key was never added. */
uint64_t seen_keys_line(const SeenKeys *seen, Bytes key);
void seen_keys_free(SeenKeys *seen);
