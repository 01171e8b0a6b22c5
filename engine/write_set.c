#include "engine/write_set.h"

#include "wal/base/memory.h"

#define KEYS_MIN 16
#define KEPT_KEYS_MAX 65536

void write_set_add(WriteSet *set, TreeKey *key)
{
    if (set->count == set->capacity) {
        set->capacity = max_u64(2 * set->capacity, KEYS_MIN);
        set->keys = memory_resize(set->keys, set->capacity, sizeof *set->keys);
    }
    set->keys[set->count++] = key;
}

void write_set_count(WriteSet *set, const Version *version)
{
    set->user_keys += version->space == SPACE_USER;
    set->garbage_bytes += version_garbage_bytes(version);
}

void write_set_clear(WriteSet *set)
{
    if (set->capacity > KEPT_KEYS_MAX) {
        write_set_free(set);
    }
    *set = (WriteSet){.keys = set->keys, .capacity = set->capacity};
}

void write_set_free(WriteSet *set)
{
    free(set->keys);
    *set = (WriteSet){0};
}
