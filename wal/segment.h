/* A file of the WAL, wal/NUMBER.wal. It is written in full before its first batch, and never
 * changes size.
 *
 *   first 4 KiB  an envelope, "TIDE-WAL": incarnation, number, size, salt; then zeros
 *   the rest     batches, and after them the pattern
 *
 * The pattern is 8-byte words. The word at offset N is ((salt + N) * 0x9e3779b97f4a7c15) | 1. A
 * sector that shows it was never written: no fault turns data into the pattern. */
#pragma once

#include "wal/batch.h"

#define WAL_DIRECTORY "wal"
#define SEGMENT_HEADER_BYTES DISK_PAGE_BYTES

/* Where a batch starts. */
typedef struct Place {
    uint64_t segment;
    uint64_t offset;
} Place;

typedef struct SegmentHeader {
    Incarnation incarnation;
    uint64_t number;
    uint64_t size;
    uint64_t salt;
} SegmentHeader;

/* An open segment. All zeros is a closed one. */
typedef struct Segment {
    File file;
    SegmentHeader header;
    Buffer window; /* what was last read */
    uint64_t window_offset;
    Buffer table; /* the entries of the batch that was last read */
} Segment;

/* What lies at a place where a batch could start. */
typedef enum Finding {
    FOUND_NOTHING, /* the pattern, or the end of the file */
    FOUND_GARBAGE,
    FOUND_HEADER, /* a right header; the body is wrong, or was not asked for */
    FOUND_BATCH,
} Finding;

Path segment_path(uint64_t number);

/* Makes the file and its name durable, or leaves no file. */
MUST_USE Status segment_create(Disk *disk, const SegmentHeader *header, Error *error);
/* Closes whatever `segment` held, then opens the file and checks its header and size. */
MUST_USE Status segment_open(Disk *disk, Incarnation incarnation, uint64_t number, FileMode mode,
                             Segment *segment, Error *error);
void segment_close(Segment *segment);

/* For batch_seal. */
uint64_t segment_seed(const Segment *segment, uint64_t offset);

MUST_USE Status segment_read_header(Segment *segment, uint64_t offset, BatchHeader *header,
                                    Finding *finding, Error *error);
/* The entries last until the next read. */
MUST_USE Status segment_read_batch(Segment *segment, uint64_t offset, BatchHeader *header,
                                   Finding *finding, Error *error);
MUST_USE Status segment_sector_is_written(Segment *segment, uint64_t offset, bool *written,
                                          Error *error);

/* Durably puts the pattern back from `offset` up to `end`. */
MUST_USE Status segment_erase(Segment *segment, uint64_t offset, uint64_t end, Error *error);

/* Reports damage at `place`, and names the commits there: by `header` if that is given, otherwise
 * as the one after `commit_before`. */
void segment_report_damage(Place place, const BatchHeader *header, CommitId commit_before,
                           const char *problem, Error *error);
/* Puts the commit after `commit_before` in front of a message about a whole segment. */
void segment_name_commit(CommitId commit_before, Error *error);
