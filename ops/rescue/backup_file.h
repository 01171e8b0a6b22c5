/* Reads a backup, which is a checkpoint file under any name. One that etcdctl saved goes on with
 * zeros up to a multiple of 512 bytes, and then a hash.
 *
 * It may hold any bytes at all: what is cut or damaged is STATUS_DAMAGED, and a later format is
 * STATUS_USAGE. For bytes in memory, put them on a MemoryDisk. */
#pragma once

#include "engine/engine.h"
#include "wal/disk.h"

typedef struct Span {
    CommitId horizon;
    CommitId commit;
} Span;

/* Checks every checksum, one block at a time, and finds which views the file holds. */
MUST_USE Status backup_file_check(Disk *disk, const char *path, Span *span, Error *error);
/* Fills a new engine. After a failure it can only be destroyed. */
MUST_USE Status backup_file_load(Disk *disk, const char *path, Engine *engine, bool *padded,
                                 Error *error);
