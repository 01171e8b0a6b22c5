#include "ops/bench/histogram.h"

#define STEPS ((uint64_t)1 << HISTOGRAM_BITS)

static size_t bucket_of(uint64_t value)
{
    unsigned shift = 63 - HISTOGRAM_BITS - (unsigned)__builtin_clzll(value | STEPS);

    return shift * STEPS + (value >> shift);
}

static uint64_t middle_of(size_t bucket)
{
    size_t shift = max_u64(bucket / STEPS, 1) - 1;

    return ((bucket - shift * STEPS) << shift) + ((uint64_t)1 << shift) / 2;
}

void histogram_add(Histogram *histogram, uint64_t value)
{
    atomic_fetch_add_explicit(&histogram->counts[bucket_of(value)], 1, memory_order_relaxed);
}

uint64_t histogram_count(const Histogram *histogram)
{
    uint64_t count = 0;

    for (size_t i = 0; i < HISTOGRAM_BUCKETS; i++) {
        count += histogram->counts[i];
    }
    return count;
}

uint64_t histogram_permille(const Histogram *histogram, uint64_t permille)
{
    uint64_t rank = (histogram_count(histogram) * permille + 999) / 1000;
    size_t bucket = 0;

    for (uint64_t seen = histogram->counts[0]; seen < rank; seen += histogram->counts[bucket]) {
        bucket++;
    }
    return middle_of(bucket);
}
