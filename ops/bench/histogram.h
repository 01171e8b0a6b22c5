/* Counts latencies in constant space, to within 1%. All zeros is an empty histogram. */
#pragma once

#include "wal/base/base.h"

#include <stdatomic.h>

/* Each power of two is cut into 2^HISTOGRAM_BITS buckets. */
#define HISTOGRAM_BITS 7
#define HISTOGRAM_BUCKETS ((64 - HISTOGRAM_BITS + 1) << HISTOGRAM_BITS)

typedef struct Histogram {
    _Atomic uint64_t counts[HISTOGRAM_BUCKETS];
} Histogram;

/* Any thread. */
void histogram_add(Histogram *histogram, uint64_t value);

uint64_t histogram_count(const Histogram *histogram);
/* The value that `permille` thousandths of all do not exceed; 0 if there are none. */
uint64_t histogram_permille(const Histogram *histogram, uint64_t permille);
