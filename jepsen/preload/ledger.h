/* What a power loss would take, kept in a directory so that it outlives a killed process.
 * jepsen/harness/disk.py reads it.
 *
 *   undo-INODE     An UndoRecord for each sector that a write since the file's last sync touched
 *   names-INODE/   A directory as it was at its last sync: hard links, and empty subdirectories
 *
 * The caller makes one call at a time, and lets no file change meanwhile. Failures abort. */
#pragma once

#include <stddef.h>
#include <stdint.h>

#define UNDO_SECTOR_BYTES 512

/* In the machine's byte order. */
typedef struct UndoRecord {
    int64_t offset;
    int64_t file_size; /* before the write */
    uint8_t sector[UNDO_SECTOR_BYTES];
} UndoRecord;

void ledger_require(int condition, const char *what);
/* Returns a handle on the directory. */
int ledger_open(const char *path);

/* Before the write. */
void ledger_note_write(int file, int64_t offset, size_t size);
/* Of a file or a directory. */
void ledger_note_sync(int handle);
/* Takes back a file's unsynced writes, as a kernel may when a sync fails. */
void ledger_drop_writes(int handle);
