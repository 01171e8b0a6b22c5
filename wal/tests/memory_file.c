#include "wal/tests/memory_file.h"

#include <xxhash.h>

uint64_t chance_next(uint64_t *state)
{
    *state = XXH3_64bits_withSeed("chance", strlen("chance"), *state + 1);
    return *state;
}

Lottery lottery_begin(uint64_t *state)
{
    static const uint64_t odds[] = {0, 1, 8, 8, 15, 15, 16};

    return (Lottery){state, odds[chance_next(state) % COUNT_OF(odds)]};
}

bool lottery_draw(Lottery lottery)
{
    return chance_next(lottery.state) % 16 < lottery.sixteenths;
}

static size_t sectors_in(size_t size)
{
    return (size + SECTOR_BYTES - 1) / SECTOR_BYTES;
}

static void grow_with_zeros(Buffer *buffer, size_t size)
{
    if (size > buffer->size) {
        size_t more = size - buffer->size;

        memset(buffer_extend(buffer, more), 0, more);
    }
}

/* Copies as much of the sector as `from` has. */
static void copy_sector(Buffer *to, const Buffer *from, size_t sector)
{
    size_t offset = sector * SECTOR_BYTES;

    if (offset < from->size) {
        memcpy(to->data + offset, from->data + offset, min_u64(SECTOR_BYTES, from->size - offset));
    }
}

void memory_file_write(MemoryFile *file, uint64_t offset, Bytes bytes)
{
    size_t end = offset + bytes.size;
    size_t first = offset / SECTOR_BYTES;

    if (bytes.size > 0) {
        grow_with_zeros(&file->cache, end);
        grow_with_zeros(&file->dirty, sectors_in(end));
        memcpy(file->cache.data + offset, bytes.data, bytes.size);
        memset(file->dirty.data + first, true, sectors_in(end) - first);
    }
}

static void write_back(MemoryFile *file, const Lottery *lottery)
{
    grow_with_zeros(&file->device, file->cache.size);
    for (size_t sector = 0; sector < file->dirty.size; sector++) {
        if (file->dirty.data[sector] && (lottery == NULL || lottery_draw(*lottery))) {
            copy_sector(&file->device, &file->cache, sector);
        }
        file->dirty.data[sector] = false;
    }
}

void memory_file_sync(MemoryFile *file)
{
    write_back(file, NULL);
}

void memory_file_sync_partly(MemoryFile *file, uint64_t *chance)
{
    Lottery lottery = lottery_begin(chance);

    write_back(file, &lottery);
}

void memory_file_evict(MemoryFile *file)
{
    for (size_t sector = 0; sector < file->dirty.size; sector++) {
        if (!file->dirty.data[sector]) {
            copy_sector(&file->cache, &file->device, sector);
        }
    }
}

void memory_file_lose_power(MemoryFile *file, uint64_t *chance)
{
    size_t synced_size = file->device.size;
    size_t growth = file->cache.size - synced_size;

    memory_file_sync_partly(file, chance);
    if (growth > 0 && chance_next(chance) % 2 == 0) {
        file->device.size = synced_size + chance_next(chance) % growth;
    }
    file->cache.size = 0;
    buffer_append(&file->cache, buffer_bytes(&file->device));
    file->dirty.size = sectors_in(file->cache.size);
}

MemoryFile memory_file_copy(const MemoryFile *file)
{
    MemoryFile copy = {0};

    buffer_append(&copy.cache, buffer_bytes(&file->cache));
    buffer_append(&copy.device, buffer_bytes(&file->device));
    buffer_append(&copy.dirty, buffer_bytes(&file->dirty));
    return copy;
}

void memory_file_free(MemoryFile *file)
{
    buffer_free(&file->cache);
    buffer_free(&file->device);
    buffer_free(&file->dirty);
}
