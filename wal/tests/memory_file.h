/* One file of the simulated disk: what its cache holds, and what its device holds. */
#pragma once

#include "wal/disk.h"

/* All zeros is an empty file. */
typedef struct MemoryFile {
    Buffer cache;
    Buffer device;
    Buffer dirty; /* a byte for each sector of the cache: whether the next sync writes it */
} MemoryFile;

/* The next number of the sequence that `state` seeds. */
uint64_t chance_next(uint64_t *state);

/* Decides for each of many things whether it survives. */
typedef struct Lottery {
    uint64_t *state;
    uint64_t sixteenths;
} Lottery;

/* Picks the odds too, so that "none", "all" and "nearly all" are common. */
Lottery lottery_begin(uint64_t *state);
bool lottery_draw(Lottery lottery);

void memory_file_write(MemoryFile *file, uint64_t offset, Bytes bytes);
void memory_file_sync(MemoryFile *file);
/* Writes some dirty sectors to the device, and takes all for clean. */
void memory_file_sync_partly(MemoryFile *file, uint64_t *chance);
void memory_file_evict(MemoryFile *file);
void memory_file_lose_power(MemoryFile *file, uint64_t *chance);
MemoryFile memory_file_copy(const MemoryFile *file);
void memory_file_free(MemoryFile *file);
