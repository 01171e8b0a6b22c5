/* Reading entries back from the WAL, beside appends and trims. Batches never change once written,
 * so a span that was looked up under the lock can be read without it. */
#include "wal/store_private.h"

#include <inttypes.h>

typedef struct Cursor {
    Store *store;
    Segment segment;
    Span span;
    uint64_t offset;
    CommitId commit_before;
} Cursor;

static bool find_span(const Store *store, LogIndex index, Span *span)
{
    store_lock_state(store);
    bool found = log_map_find(&store->map, index, span);
    store_unlock_state(store);
    return found;
}

static bool was_dropped(const Store *store, uint64_t segment)
{
    store_lock_state(store);
    bool dropped = segment < store->manifest.first_segment;
    store_unlock_state(store);
    return dropped;
}

static Status not_in_wal(LogIndex index, Error *error)
{
    return FAIL(error, STATUS_NOT_FOUND, "log entry %" PRIu64 " is not in the WAL", index);
}

/* Moves to the start of the span that holds the entry. */
static Status cursor_seek(Cursor *cursor, LogIndex index, Error *error)
{
    Store *store = cursor->store;

    if (!find_span(store, index, &cursor->span)) {
        return not_in_wal(index, error);
    }
    Place place = cursor->span.mark.place;

    cursor->offset = place.offset;
    cursor->commit_before = cursor->span.mark.commit_before;
    if (cursor->segment.header.number == place.segment) {
        /* What was read ahead may be older than this span's last batches. */
        cursor->segment.window.size = 0;
        return STATUS_OK;
    }
    Status status = segment_open(store->disk, store->identity.incarnation, place.segment, FILE_READ,
                                 &cursor->segment, error);

    return status != STATUS_OK && was_dropped(store, place.segment) ? not_in_wal(index, error)
                                                                    : status;
}

/* Reads on to the batch of the span that holds the entry. */
static Status cursor_read(Cursor *cursor, LogIndex index, BatchHeader *header, Error *error)
{
    do {
        Finding finding;

        TRY(segment_read_batch(&cursor->segment, cursor->offset, header, &finding, error));
        if (finding != FOUND_BATCH) {
            segment_report_damage((Place){cursor->segment.header.number, cursor->offset},
                                  finding == FOUND_HEADER ? header : NULL, cursor->commit_before,
                                  "checksum mismatch", error);
            return STATUS_DAMAGED;
        }
        cursor->offset += header->size;
        cursor->commit_before = header->batch.commit_last;
    } while (chain_after(header).next_index <= index);
    return STATUS_OK;
}

/* Entries count with their overhead, so that empty ones cannot make a load endless. */
static bool is_full(const LoadedEntries *loaded, size_t bytes_max)
{
    return loaded->slice.count > 0 && loaded->memory.size + loaded->table.size >= bytes_max;
}

static LogIndex next_wanted(const LoadedEntries *loaded)
{
    return loaded->slice.first + loaded->slice.count;
}

static Status load_span(Cursor *cursor, LogIndex end, size_t bytes_max, LoadedEntries *loaded,
                        Error *error)
{
    end = min_u64(end, cursor->span.end);
    while (next_wanted(loaded) < end && !is_full(loaded, bytes_max)) {
        BatchHeader header;

        TRY(cursor_read(cursor, next_wanted(loaded), &header, error));
        LogSlice slice = slice_between(header.batch.entries, next_wanted(loaded), end);

        for (size_t i = 0; i < slice.count && !is_full(loaded, bytes_max); i++) {
            buffer_append(&loaded->table, bytes_of(&slice.entries[i], sizeof(LogEntry)));
            buffer_append(&loaded->memory, slice.entries[i].data);
            loaded->slice.count++;
        }
    }
    return STATUS_OK;
}

static Status load_spans(Cursor *cursor, LogIndex end, size_t bytes_max, LoadedEntries *loaded,
                         Error *error)
{
    TRY(cursor_seek(cursor, next_wanted(loaded), error));
    uint64_t overrides = cursor->span.overrides;

    for (;;) {
        TRY(load_span(cursor, end, bytes_max, loaded, error));
        if (next_wanted(loaded) == end || is_full(loaded, bytes_max)) {
            return STATUS_OK;
        }
        Status status = cursor_seek(cursor, next_wanted(loaded), error);

        /* After an override, what follows may not belong with what has been loaded. */
        if (status == STATUS_NOT_FOUND || cursor->span.overrides != overrides) {
            return STATUS_OK;
        }
        TRY(status);
    }
}

/* Done last, since the memory moves while it grows. */
static void point_entries_at_memory(LoadedEntries *loaded)
{
    LogEntry *entries = (void *)loaded->table.data;
    const uint8_t *next = loaded->memory.data;

    for (size_t i = 0; i < loaded->slice.count; i++) {
        entries[i].data.data = next;
        next += entries[i].data.size;
    }
    loaded->slice.entries = entries;
}

Status store_load(Store *store, LogIndex first, LogIndex last, size_t bytes_max,
                  LoadedEntries *loaded, Error *error)
{
    Cursor cursor = {.store = store};

    ASSERT(first <= last);
    loaded->slice = (LogSlice){.first = first};
    loaded->table.size = 0;
    loaded->memory.size = 0;
    buffer_reserve(&loaded->memory, 0);
    Status status =
        load_spans(&cursor, min_u64(last, UINT64_MAX - 1) + 1, bytes_max, loaded, error);

    segment_close(&cursor.segment);
    point_entries_at_memory(loaded);
    return status;
}

void loaded_entries_free(LoadedEntries *loaded)
{
    buffer_free(&loaded->memory);
    buffer_free(&loaded->table);
    loaded->slice = (LogSlice){0};
}

/* Every batch after the one that holds a committed entry starts above that entry, or the entry
 * would have been overridden. So replay needs that batch's remainder, and no batch before it. */
Status store_find_replay_distance(Store *store, LogPosition position, uint64_t *distance,
                                  Error *error)
{
    Cursor cursor = {.store = store};
    BatchHeader header;
    Status status = cursor_seek(&cursor, position.index, error);

    ASSERT(status != STATUS_NOT_FOUND);
    if (status == STATUS_OK) {
        status = cursor_read(&cursor, position.index, &header, error);
    }
    if (status == STATUS_OK) {
        LogSlice rest = slice_between(header.batch.entries, position.index, UINT64_MAX);

        ASSERT(rest.count > 0 && rest.entries[0].term == position.term);
        *distance = header.distance + (rest.count == 1 ? header.size : 0);
    }
    segment_close(&cursor.segment);
    return status;
}
