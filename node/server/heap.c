#include "node/server/heap.h"

#include <malloc.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

#define HUGE_PAGE_BYTES (2 * MIB)
#define WORTHWHILE_BYTES (64 * MIB)
#define USUAL_PAD_BYTES (128 * KIB)
/* Setting the pad stops glibc from raising these two as it goes, so they start at their limits. */
#define MMAP_THRESHOLD_BYTES (32 * MIB)
#define TRIM_THRESHOLD_BYTES (64 * MIB)

static uint64_t stored_bytes(Disk *disk)
{
    Listing listing = {0};
    uint64_t bytes = 0;
    Error error;

    if (disk_list(disk, ".", &listing, &error) == STATUS_OK &&
        disk_list(disk, "wal", &listing, &error) == STATUS_OK) {
        for (size_t i = 0; i < listing.count; i++) {
            bytes += listing.entries[i].size;
        }
    }
    free(listing.entries);
    return bytes;
}

bool heap_begin_loading(Disk *disk, uint64_t bytes_max)
{
    uint64_t stored = stored_bytes(disk);
    uint64_t bytes = min_u64(min_u64(stored + stored / 2, bytes_max), INT32_MAX);
    char *before = sbrk(0);

    if (stored < WORTHWHILE_BYTES) {
        return false;
    }
    mallopt(M_MMAP_THRESHOLD, MMAP_THRESHOLD_BYTES);
    mallopt(M_TRIM_THRESHOLD, TRIM_THRESHOLD_BYTES);
    mallopt(M_TOP_PAD, (int)bytes);
    /* This makes the heap grow by the pad, which is address space and no memory yet. */
    void *volatile probe = malloc(HUGE_PAGE_BYTES);
    char *start = before + (HUGE_PAGE_BYTES - (uintptr_t)before % HUGE_PAGE_BYTES);
    char *end = sbrk(0);

    if (end > start) {
        (void)madvise(start, (size_t)(end - start), MADV_HUGEPAGE);
    } else {
        mallopt(M_TOP_PAD, USUAL_PAD_BYTES);
    }
    free(probe);
    return true;
}

void heap_end_loading(void)
{
    mallopt(M_TOP_PAD, USUAL_PAD_BYTES);
    malloc_trim(0);
}
