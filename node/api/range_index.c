#include "node/api/range_index.h"

#include <xxhash.h>

#define ANCHOR_BYTES_MAX 63

void range_index_init(RangeIndex *index, RangeOf *range_of, List *buckets, size_t bucket_count)
{
    *index = (RangeIndex){range_of, buckets, bucket_count};
    for (size_t i = 0; i < bucket_count; i++) {
        list_init(&buckets[i]);
    }
}

static size_t anchor_size(KeyRange range)
{
    size_t size = 0;

    while (size < range.from.size && size < range.to.size &&
           range.from.data[size] == range.to.data[size]) {
        size++;
    }
    /* The range of a prefix ends at that prefix with its last byte raised. */
    if (size < range.from.size && size + 1 == range.to.size &&
        range.from.data[size] + 1 == range.to.data[size]) {
        size++;
    }
    return min_u64(size, ANCHOR_BYTES_MAX);
}

static List *bucket_of(const RangeIndex *index, Bytes key, size_t size)
{
    return &index->buckets[XXH3_64bits(key.data, size) % index->bucket_count];
}

void range_index_add(RangeIndex *index, List *node)
{
    KeyRange range = index->range_of(node);
    size_t size = anchor_size(range);

    index->count++;
    index->lengths |= (uint64_t)1 << size;
    list_append(bucket_of(index, range.from, size), node);
}

void range_index_remove(RangeIndex *index, List *node)
{
    list_remove(node);
    if (--index->count == 0) {
        index->lengths = 0;
    }
}

void range_index_find(RangeIndex *index, Bytes key, RangeVisitor *visit, void *context)
{
    for (uint64_t lengths = index->lengths; lengths != 0; lengths &= lengths - 1) {
        size_t size = (size_t)__builtin_ctzll(lengths);

        if (size > key.size) {
            break;
        }
        List *bucket = bucket_of(index, key, size);
        LIST_EACH (node, bucket) {
            if (key_range_contains(index->range_of(node), key)) {
                visit(context, node);
            }
        }
    }
}

void range_index_each(RangeIndex *index, RangeVisitor *visit, void *context)
{
    for (size_t i = 0; i < index->bucket_count && index->count > 0; i++) {
        LIST_EACH (node, &index->buckets[i]) {
            visit(context, node);
        }
    }
}
