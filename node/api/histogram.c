#include "node/api/histogram.h"

#include "wal/base/pack.h"

static uint64_t bound_us(size_t bucket)
{
    return (uint64_t)4 << bucket;
}

void histogram_observe(Histogram *histogram, uint64_t duration_us)
{
    size_t bucket = 0;

    while (bucket < HISTOGRAM_BOUNDS && duration_us > bound_us(bucket)) {
        bucket++;
    }
    atomic_fetch_add_explicit(&histogram->counts[bucket], 1, memory_order_relaxed);
    atomic_fetch_add_explicit(&histogram->sum_us, duration_us, memory_order_relaxed);
}

void histogram_pack_field(Buffer *out, const char *name, const Histogram *histograms, size_t count)
{
    uint64_t sum_us = 0;

    pack_string(out, name);
    pack_map(out, 3);
    pack_string(out, "bounds_us");
    pack_array(out, HISTOGRAM_BOUNDS);
    for (size_t bucket = 0; bucket < HISTOGRAM_BOUNDS; bucket++) {
        pack_uint(out, bound_us(bucket));
    }
    pack_string(out, "counts");
    pack_array(out, HISTOGRAM_BOUNDS + 1);
    for (size_t bucket = 0; bucket <= HISTOGRAM_BOUNDS; bucket++) {
        uint64_t total = 0;

        for (size_t i = 0; i < count; i++) {
            total += histograms[i].counts[bucket];
        }
        pack_uint(out, total);
    }
    for (size_t i = 0; i < count; i++) {
        sum_us += histograms[i].sum_us;
    }
    pack_uint_field(out, "sum_us", sum_us);
}
