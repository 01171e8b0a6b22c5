/* Reads and checks a stopped node's directory, as recovery would, and changes nothing. */
#pragma once

#include "wal/store.h"

typedef struct InspectedFile {
    const char *path; /* any bytes, if the file is not a node's: quote it */
    uint64_t size;
    bool leftover; /* of a crash; recovery would remove it */
} InspectedFile;

typedef struct InspectedBatch {
    const char *path;
    uint64_t offset;
    uint64_t size;
    bool replayed; /* false if the checkpoint has taken its place */
    Batch batch;   /* as it was written: a later batch may override its entries */
} InspectedBatch;

/* The calls come in this order, and any may be NULL. What they are given is only lent. */
typedef struct Inspector {
    void *context;
    void (*node)(void *context, MemberId member, const StoreState *state);
    void (*file)(void *context, const InspectedFile *file);
    BlockVisitor checkpoint_block;
    Status (*batch)(void *context, const InspectedBatch *batch, Error *error);
} Inspector;

/* Stops at the first damage, with STATUS_DAMAGED; a verdict is that too, after all was visited.
 * STATUS_USAGE if the directory is in use or is no node's. `recovery` says what recovery would
 * discard. Open the disk with disk_open_existing. */
MUST_USE Status inspect_directory(Disk *disk, const Inspector *inspector, Recovery *recovery,
                                  Error *error);
