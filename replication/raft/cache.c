#include "replication/raft/cache.h"

#include "wal/base/memory.h"

#define SLOTS_MIN 64
#define ENTRY_OVERHEAD_BYTES 48

static size_t slot_after(const EntryCache *cache, LogIndex index)
{
    ASSERT(index >= cache->base && index <= cache->last);
    return cache->head + (index - cache->base);
}

static uint64_t offset_after(const EntryCache *cache, LogIndex index)
{
    return index == cache->last ? cache->end_offset : cache->offsets[slot_after(cache, index)];
}

void cache_reset(EntryCache *cache, LogIndex base)
{
    cache_drop_through(cache, cache->last);
    free(cache->entries);
    free(cache->offsets);
    *cache = (EntryCache){.base = base, .last = base};
}

/* Moves the entries to the front of tables twice their size, which may be smaller than before. */
static void make_room(EntryCache *cache)
{
    size_t count = cache->last - cache->base;

    if (cache->head > 0) {
        memmove(cache->entries, cache->entries + cache->head, count * sizeof(LogEntry));
        memmove(cache->offsets, cache->offsets + cache->head, count * sizeof(uint64_t));
    }
    cache->head = 0;
    cache->capacity = max_u64(2 * count, SLOTS_MIN);
    cache->entries = memory_resize(cache->entries, cache->capacity, sizeof(LogEntry));
    cache->offsets = memory_resize(cache->offsets, cache->capacity, sizeof(uint64_t));
}

void cache_append(EntryCache *cache, const LogEntry *entry)
{
    LogEntry copy = {entry->term, entry->kind, {NULL, entry->data.size}};

    if (copy.data.size > 0) {
        copy.data.data = memcpy(memory_allocate(copy.data.size), entry->data.data, copy.data.size);
    }
    if (slot_after(cache, cache->last) == cache->capacity) {
        make_room(cache);
    }
    size_t slot = slot_after(cache, cache->last);
    cache->entries[slot] = copy;
    cache->offsets[slot] = cache->end_offset;
    cache->end_offset += copy.data.size;
    cache->last++;
}

void cache_drop_after(EntryCache *cache, LogIndex index)
{
    cache->end_offset = offset_after(cache, index);
    for (; cache->last > index; cache->last--) {
        free((void *)cache_entry(cache, cache->last)->data.data);
    }
}

void cache_drop_through(EntryCache *cache, LogIndex index)
{
    for (; cache->base < index; cache->base++, cache->head++) {
        free((void *)cache_entry(cache, cache->base + 1)->data.data);
    }
}

const LogEntry *cache_entry(const EntryCache *cache, LogIndex index)
{
    ASSERT(index > cache->base && index <= cache->last);
    return &cache->entries[slot_after(cache, index - 1)];
}

size_t cache_bytes(const EntryCache *cache, LogIndex after, LogIndex last)
{
    return offset_after(cache, last) - offset_after(cache, after);
}

size_t cache_weight(const EntryCache *cache, LogIndex after, LogIndex last)
{
    return cache_bytes(cache, after, last) + (last - after) * ENTRY_OVERHEAD_BYTES;
}

LogSlice cache_slice(const EntryCache *cache, LogIndex after, size_t weight_max, size_t count_max)
{
    if (after == cache->last) {
        return (LogSlice){.first = after + 1};
    }
    LogIndex fits = after + 1;
    LogIndex limit = min_u64(cache->last, after + count_max);
    while (fits < limit) {
        LogIndex middle = limit - (limit - fits) / 2;

        if (cache_weight(cache, after, middle) <= weight_max) {
            fits = middle;
        } else {
            limit = middle - 1;
        }
    }
    return (LogSlice){after + 1, cache_entry(cache, after + 1), fits - after};
}
