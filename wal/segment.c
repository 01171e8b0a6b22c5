#include "wal/segment.h"

#include "wal/envelope.h"

#include <inttypes.h>
#include <stdio.h>

#define SEGMENT_MAGIC "TIDE-WAL"
#define PATTERN_MULTIPLIER UINT64_C(0x9e3779b97f4a7c15)
#define READ_AHEAD_BYTES (256 * KIB)

enum {
    FIELD_INCARNATION,
    FIELD_NUMBER,
    FIELD_SIZE,
    FIELD_SALT,
    FIELD_COUNT
};

Path segment_path(uint64_t number)
{
    return path_format(WAL_DIRECTORY "/%016" PRIx64 ".wal", number);
}

static uint64_t pattern_at(uint64_t salt, uint64_t offset)
{
    return ((salt + offset) * PATTERN_MULTIPLIER) | 1;
}

static Status write_pattern(File *file, uint64_t salt, uint64_t offset, uint64_t end, Error *error)
{
    Buffer step = {0};
    Status status = STATUS_OK;

    for (; offset < end && status == STATUS_OK; offset += step.size) {
        size_t size = min_u64(end - offset, SYNC_STEP_BYTES);

        step.size = 0;
        uint8_t *words = buffer_extend(&step, size);
        for (size_t at = 0; at < size; at += sizeof(uint64_t)) {
            store_u64(words + at, pattern_at(salt, offset + at));
        }
        status = file_write_durably(file, offset, buffer_bytes(&step), error);
    }
    buffer_free(&step);
    return status;
}

static Status fill(File *file, const SegmentHeader *header, Error *error)
{
    static const uint8_t zeros[SEGMENT_HEADER_BYTES - ENVELOPE_BYTES(FIELD_COUNT)];
    uint64_t fields[FIELD_COUNT] = {header->incarnation, header->number, header->size,
                                    header->salt};
    Buffer page = {0};

    envelope_encode(&(Envelope){SEGMENT_MAGIC, fields, FIELD_COUNT, {zeros, sizeof zeros}}, &page);
    Status status = file_write(file, 0, buffer_bytes(&page), error);

    buffer_free(&page);
    TRY(status);
    TRY(write_pattern(file, header->salt, SEGMENT_HEADER_BYTES, header->size, error));
    /* Long writes can leave large pages in the cache, which a short append would dirty whole. */
    file_evict(file);
    return disk_sync_directory(file->disk, WAL_DIRECTORY, error);
}

Status segment_create(Disk *disk, const SegmentHeader *header, Error *error)
{
    Path path = segment_path(header->number);
    File file;

    ASSERT(header->size > SEGMENT_HEADER_BYTES && header->size % DISK_PAGE_BYTES == 0);
    TRY(file_open_new(disk, path.text, &file, error));
    Status status = fill(&file, header, error);

    file_close(&file);
    if (status != STATUS_OK) {
        disk_discard(disk, path.text);
    }
    return status;
}

static Status read_segment_header(Segment *segment, Incarnation incarnation, uint64_t number,
                                  Error *error)
{
    File *file = &segment->file;
    uint64_t fields[FIELD_COUNT];

    TRY(envelope_read(file, SEGMENT_HEADER_BYTES, &(Envelope){SEGMENT_MAGIC, fields, FIELD_COUNT},
                      NULL, error));
    if (fields[FIELD_INCARNATION] != incarnation) {
        return FILE_DAMAGED(file, 0, "another data directory's segment starts", error);
    }
    if (fields[FIELD_NUMBER] != number) {
        return FAIL(error, STATUS_DAMAGED, "%s is out of order: it was written as %s",
                    file->path.text, segment_path(fields[FIELD_NUMBER]).text);
    }
    if (fields[FIELD_SIZE] != file->size || file->size % DISK_PAGE_BYTES != 0) {
        return FILE_DAMAGED(file, file->size, "it has the wrong size, and ends", error);
    }
    segment->header = (SegmentHeader){incarnation, number, file->size, fields[FIELD_SALT]};
    return STATUS_OK;
}

Status segment_open(Disk *disk, Incarnation incarnation, uint64_t number, FileMode mode,
                    Segment *segment, Error *error)
{
    segment_close(segment);
    TRY(file_open(disk, segment_path(number).text, mode, &segment->file, error));
    Status status = read_segment_header(segment, incarnation, number, error);

    if (status != STATUS_OK) {
        segment_close(segment);
    }
    return status;
}

void segment_close(Segment *segment)
{
    file_close(&segment->file);
    buffer_free(&segment->window);
    buffer_free(&segment->table);
    *segment = (Segment){0};
}

uint64_t segment_seed(const Segment *segment, uint64_t offset)
{
    return segment->header.salt + offset;
}

static Status view(Segment *segment, uint64_t offset, size_t size, Bytes *bytes, Error *error)
{
    Buffer *window = &segment->window;

    ASSERT(offset + size <= segment->header.size);
    if (offset < segment->window_offset || offset + size > segment->window_offset + window->size) {
        size_t wanted = min_u64(size + READ_AHEAD_BYTES, segment->header.size - offset);

        window->size = 0;
        segment->window_offset = offset;
        TRY(file_read(&segment->file, offset, wanted, window, error));
    }
    *bytes = bytes_of(window->data + (offset - segment->window_offset), size);
    return STATUS_OK;
}

/* Data matches no word of the pattern, so a majority of words is proof enough, and a flipped bit
 * in unused space harms nobody. */
Status segment_sector_is_written(Segment *segment, uint64_t offset, bool *written, Error *error)
{
    Bytes sector;
    size_t matching_bytes = 0;

    TRY(view(segment, offset, SECTOR_BYTES, &sector, error));
    for (size_t at = 0; at < SECTOR_BYTES; at += sizeof(uint64_t)) {
        if (load_u64(sector.data + at) == pattern_at(segment->header.salt, offset + at)) {
            matching_bytes += sizeof(uint64_t);
        }
    }
    *written = matching_bytes <= SECTOR_BYTES / 2;
    return STATUS_OK;
}

Status segment_read_header(Segment *segment, uint64_t offset, BatchHeader *header, Finding *finding,
                           Error *error)
{
    Bytes bytes;
    bool written = false;

    if (offset < segment->header.size) {
        TRY(view(segment, offset, BATCH_HEADER_BYTES, &bytes, error));
        if (batch_decode_header(bytes, segment_seed(segment, offset), header) &&
            header->size <= segment->header.size - offset) {
            *finding = FOUND_HEADER;
            return STATUS_OK;
        }
        TRY(segment_sector_is_written(segment, offset, &written, error));
    }
    *finding = written ? FOUND_GARBAGE : FOUND_NOTHING;
    return STATUS_OK;
}

Status segment_read_batch(Segment *segment, uint64_t offset, BatchHeader *header, Finding *finding,
                          Error *error)
{
    Bytes bytes;

    TRY(segment_read_header(segment, offset, header, finding, error));
    if (*finding == FOUND_HEADER) {
        TRY(view(segment, offset, header->size, &bytes, error));
        if (batch_decode_body(bytes, header, &segment->table)) {
            *finding = FOUND_BATCH;
        }
    }
    return STATUS_OK;
}

Status segment_erase(Segment *segment, uint64_t offset, uint64_t end, Error *error)
{
    segment->window.size = 0;
    return write_pattern(&segment->file, segment->header.salt, offset, end, error);
}

void segment_name_commit(CommitId commit_before, Error *error)
{
    Error cause = *error;

    if (commit_before == COMMIT_UNKNOWN) {
        error_format(error, STATUS_DAMAGED, "the first commit after the checkpoint is damaged: %s",
                     cause.message);
    } else {
        error_format(error, STATUS_DAMAGED, "commit %" PRIu64 " is damaged: %s", commit_before + 1,
                     cause.message);
    }
}

void segment_report_damage(Place place, const BatchHeader *header, CommitId commit_before,
                           const char *problem, Error *error)
{
    CommitId before = header == NULL ? commit_before : header->batch.commit_before;
    char range[96] = "";

    if (header != NULL && header->batch.commit_last > before + 1) {
        (void)snprintf(range, sizeof range, " (the batch holds commits %" PRIu64 " to %" PRIu64 ")",
                       before + 1, header->batch.commit_last);
    } else if (header != NULL && header->batch.commit_last <= before) {
        (void)snprintf(range, sizeof range, " (the batch leads up to that commit, and holds none)");
    }
    error_format(error, STATUS_DAMAGED, "%s in %s at offset %" PRIu64 "%s", problem,
                 segment_path(place.segment).text, place.offset, range);
    segment_name_commit(before, error);
}
