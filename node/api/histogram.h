/* Counts durations in buckets that double. Any thread. All zeros is empty. */
#pragma once

#include "wal/base/bytes.h"

#include <stdatomic.h>

#define HISTOGRAM_BOUNDS 22

typedef struct Histogram {
    atomic_uint_fast64_t counts[HISTOGRAM_BOUNDS + 1];
    atomic_uint_fast64_t sum_us;
    uint8_t padding[64]; /* keeps a neighbour in an array off the last cache line */
} Histogram;

void histogram_observe(Histogram *histogram, uint64_t duration_us);

/* Packs the sum of the histograms as the field {bounds_us, counts, sum_us}. */
void histogram_pack_field(Buffer *out, const char *name, const Histogram *histograms, size_t count);
