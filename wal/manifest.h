/* The file that says which segments and which checkpoint count. Replacing it is the one atomic
 * step of adding a segment, trimming, and taking a checkpoint into use; and because of it, a
 * missing file is noticed even at either end of the WAL.
 *
 * An envelope, "TIDE-MAN":
 *   incarnation
 *   first segment, last segment
 *   the chain before the first segment: checksum, distance, next log index, commit id
 *   the checkpoint: file number (0: none), size, log index, term
 *   the distance at which replay starts
 */
#pragma once

#include "wal/batch.h"

#define MANIFEST_PATH "manifest"

typedef struct CheckpointFile {
    uint64_t number;
    uint64_t size;
    LogPosition position;
} CheckpointFile;

typedef struct Manifest {
    Incarnation incarnation;
    uint64_t first_segment;
    uint64_t last_segment;
    Chain start;
    CheckpointFile checkpoint;
    /* Batches before this distance hold only what the checkpoint covers, or what was overridden. */
    uint64_t replay_distance;
} Manifest;

MUST_USE Status manifest_load(Disk *disk, Incarnation incarnation, Manifest *manifest,
                              Error *error);
MUST_USE Status manifest_save(Disk *disk, Manifest manifest, Error *error);
