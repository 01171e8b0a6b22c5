/* Where in the WAL the entries of the log, as it now stands, lie.
 *
 * A mark is the place of one batch. From there, consecutive batches of the same segment hold the
 * entries up to the next mark's first, with no override among them. A mark is made for a segment's
 * first batch, for an override, and after every 128 KiB, so the map takes 256 bytes for each MiB
 * of WAL however small the batches are. */
#pragma once

#include "wal/segment.h"

typedef struct Mark {
    LogIndex first;
    Place place;
    CommitId commit_before;
} Mark;

/* All zeros is empty. */
typedef struct LogMap {
    Buffer marks; /* in rising order of index, and of place */
    LogIndex end; /* past the last entry */
    uint64_t overrides;
} LogMap;

/* A mark and the entries that it leads to. */
typedef struct Span {
    Mark mark;
    LogIndex end;
    uint64_t overrides; /* two spans with the same count are of the same log */
} Span;

void log_map_add(LogMap *map, Place place, const Batch *batch);
/* False if the entry is not in the WAL. */
bool log_map_find(const LogMap *map, LogIndex index, Span *span);
/* The index of the log's first entry that lies in this segment or a later one. */
LogIndex log_map_first_from(const LogMap *map, uint64_t segment);
void log_map_drop_before(LogMap *map, uint64_t segment);
/* Empties the log, which then goes on at `next`. */
void log_map_restart(LogMap *map, LogIndex next);
void log_map_free(LogMap *map);
