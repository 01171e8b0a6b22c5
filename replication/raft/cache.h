/* Consecutive log entries in memory. An entry's data never moves; a slice is good until the next
 * change. All zeros is an empty cache that goes on after index 0. */
#pragma once

#include "wal/log_entry.h"

typedef struct EntryCache {
    LogIndex base; /* holds the entries above this, */
    LogIndex last; /* up to this */
    LogEntry *entries;
    uint64_t *offsets; /* for each entry, the bytes of data that came before it */
    uint64_t end_offset;
    size_t head; /* the slot of the first entry */
    size_t capacity;
} EntryCache;

/* Frees everything. The next entry will be the one after `base`. */
void cache_reset(EntryCache *cache, LogIndex base);
/* Copies the entry. */
void cache_append(EntryCache *cache, const LogEntry *entry);
void cache_drop_after(EntryCache *cache, LogIndex index);
void cache_drop_through(EntryCache *cache, LogIndex index);

const LogEntry *cache_entry(const EntryCache *cache, LogIndex index);
/* The data of the entries above `after`, up to `last`. */
size_t cache_bytes(const EntryCache *cache, LogIndex after, LogIndex last);
/* The same with their bookkeeping, so that a limit also bounds empty entries. */
size_t cache_weight(const EntryCache *cache, LogIndex after, LogIndex last);
/* The entries above `after` that fit both limits; one at least, if there is one. */
LogSlice cache_slice(const EntryCache *cache, LogIndex after, size_t weight_max, size_t count_max);
