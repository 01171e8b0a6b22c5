/* A simulated disk, for tests. It knows which sectors and names are not yet durable, and all that
 * it does by chance follows from its seed. One thread only.
 *
 * A crash has two steps. The disk stops, at once or at a chosen operation, and every call on it
 * fails; the test closes its store; then memory_disk_restart decides what has survived. */
#pragma once

#include "wal/disk.h"

typedef struct MemoryDisk MemoryDisk;

MemoryDisk *memory_disk_create(uint64_t seed);
/* An independent copy, with what is unsynced too. No file is open in the copy. */
MemoryDisk *memory_disk_clone(const MemoryDisk *memory, uint64_t seed);
void memory_disk_free(MemoryDisk *memory);

/* For store_open. It lasts as long as the MemoryDisk, and disk_close does nothing to it. */
Disk *memory_disk_interface(MemoryDisk *memory);

typedef struct DiskCounts {
    uint64_t operations; /* writes, syncs, renames, removals, and new files and directories */
    uint64_t writes;
    uint64_t syncs; /* of files and of directories */
} DiskCounts;

DiskCounts memory_disk_counts(const MemoryDisk *memory);

void memory_disk_stop(MemoryDisk *memory);
/* Lets `operations` more succeed, and stops in the next. If that is a write, a part may land. */
void memory_disk_stop_after(MemoryDisk *memory, uint64_t operations);
bool memory_disk_is_stopped(const MemoryDisk *memory);

typedef enum Crash {
    CRASH_PROCESS, /* the cache survives, and what was unsynced is still unsynced */
    CRASH_POWER,   /* an arbitrary subset of the unsynced sectors and names survives */
} Crash;

/* Also ends the lock and any planned stop or sync failure. No file may be open. */
void memory_disk_restart(MemoryDisk *memory, Crash crash);

/* Lets `syncs` more succeed, and fails the next. As on Linux, some of the file's unsynced sectors
 * then stay readable in the cache, but no later sync writes them. */
void memory_disk_fail_sync_after(MemoryDisk *memory, uint64_t syncs);

/* Files cannot grow once together they hold this much. UINT64_MAX at first. */
void memory_disk_set_capacity(MemoryDisk *memory, uint64_t bytes);
uint64_t memory_disk_used_bytes(const MemoryDisk *memory);

/* The rest act from outside the node: at once, durably, and on a stopped disk too. */

/* All files, without directories, in order of path. Release `entries` with free(). */
Listing memory_disk_files(const MemoryDisk *memory);
/* The file must exist. The bytes last until the next change to the disk. */
Bytes memory_disk_contents(const MemoryDisk *memory, const char *path);
/* What a power loss is sure to leave of the file, unless a later one takes its name. May be empty.
 */
Bytes memory_disk_durable_contents(const MemoryDisk *memory, const char *path);
/* Bit 0 is the lowest bit of the file's first byte. */
void memory_disk_flip_bit(MemoryDisk *memory, const char *path, uint64_t bit);
/* Makes or replaces a file. */
void memory_disk_put(MemoryDisk *memory, const char *path, Bytes contents);
void memory_disk_delete(MemoryDisk *memory, const char *path);
/* Restarts the disk with nothing on it. */
void memory_disk_wipe(MemoryDisk *memory);
