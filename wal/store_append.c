/* The WAL's two ends: appending batches and preparing segments at one, trimming at the other. */
#include "wal/store_private.h"

#include "wal/checkpoint.h"

#include <xxhash.h>

/* Segments start small and grow to their set size, so that a new node is ready at once. */
#define FIRST_SEGMENT_BYTES MIB
#define SEGMENT_GROWTH 4

SegmentSummary *store_summary(const Store *store, uint64_t number)
{
    SegmentSummary *summaries = (void *)store->summaries.data;

    ASSERT(number >= store->manifest.first_segment && number <= store->manifest.last_segment);
    return &summaries[number - store->manifest.first_segment];
}

void store_reach_segment(Store *store, uint64_t number, const Chain *chain)
{
    while (store->active_number < number) {
        store_summary(store, ++store->active_number)->start = *chain;
    }
}

void store_use_manifest(Store *store, const Manifest *manifest)
{
    Buffer *summaries = &store->summaries;
    size_t dropped_bytes =
        (manifest->first_segment - store->manifest.first_segment) * sizeof(SegmentSummary);

    summaries->size -= dropped_bytes;
    memmove(summaries->data, summaries->data + dropped_bytes, summaries->size);
    log_map_drop_before(&store->map, manifest->first_segment);
    store->manifest = *manifest;
}

SegmentHeader store_plan_segment(const Store *store, uint64_t number, uint64_t previous_size,
                                 size_t batch_bytes)
{
    uint64_t grown = max_u64(FIRST_SEGMENT_BYTES, previous_size * SEGMENT_GROWTH);
    uint64_t usual = round_up_to_page(min_u64(grown, store->options.segment_bytes));
    uint8_t name[sizeof number];

    store_u64(name, number);
    return (SegmentHeader){
        .incarnation = store->identity.incarnation,
        .number = number,
        .size = max_u64(usual, SEGMENT_HEADER_BYTES + max_u64(batch_bytes, DISK_PAGE_BYTES)),
        .salt = XXH3_64bits_withSeed(name, sizeof name, store->options.random),
    };
}

/* The first unused segment with room for the batch, or 0. */
static uint64_t find_spare(const Store *store, size_t batch_bytes)
{
    uint64_t found = 0;

    store_lock_state(store);
    for (uint64_t number = store->manifest.last_segment; number > store->active_number; number--) {
        if (store_summary(store, number)->size >= SEGMENT_HEADER_BYTES + batch_bytes) {
            found = number;
        }
    }
    store_unlock_state(store);
    return found;
}

static Status enlist_segment(Store *store, const SegmentHeader *header, Error *error)
{
    SegmentSummary summary = {.size = header->size};

    pthread_mutex_lock(&store->manifest_lock);
    Manifest manifest = store->manifest;

    manifest.last_segment = header->number;
    Status status = manifest_save(store->disk, manifest, error);

    if (status == STATUS_OK) {
        store_lock_state(store);
        buffer_append(&store->summaries, bytes_of(&summary, sizeof summary));
        store_use_manifest(store, &manifest);
        store_unlock_state(store);
    }
    pthread_mutex_unlock(&store->manifest_lock);
    return status;
}

static Status add_segment(Store *store, size_t batch_bytes, Error *error)
{
    store_lock_state(store);
    uint64_t last = store->manifest.last_segment;
    SegmentHeader header =
        store_plan_segment(store, last + 1, store_summary(store, last)->size, batch_bytes);
    store_unlock_state(store);

    TRY(segment_create(store->disk, &header, error));
    Status status = enlist_segment(store, &header, error);

    if (status == STATUS_NO_SPACE) {
        disk_discard(store->disk, segment_path(header.number).text);
    }
    return status;
}

static Status ensure_spare(Store *store, size_t batch_bytes, Error *error)
{
    Status status = STATUS_OK;

    ASSERT(store->recovered);
    if (find_spare(store, batch_bytes) == 0) {
        pthread_mutex_lock(&store->prepare_lock);
        /* Whoever held the lock may have made it. */
        if (find_spare(store, batch_bytes) == 0) {
            status = add_segment(store, batch_bytes, error);
        }
        pthread_mutex_unlock(&store->prepare_lock);
    }
    return status;
}

bool store_wants_segment(const Store *store)
{
    return store->recovered && find_spare(store, 0) == 0;
}

Status store_prepare(Store *store, Error *error)
{
    return ensure_spare(store, 0, error);
}

Status store_open_spare(Store *store, size_t batch_bytes, Segment *spare, Error *error)
{
    TRY(ensure_spare(store, batch_bytes, error));
    return segment_open(store->disk, store->identity.incarnation, find_spare(store, batch_bytes),
                        FILE_UPDATE, spare, error);
}

void store_switch_segment(Store *store, const Segment *spare)
{
    segment_close(&store->active);
    store->active = *spare;
    store->active_offset = SEGMENT_HEADER_BYTES;
    store_lock_state(store);
    store_reach_segment(store, spare->header.number, &store->chain);
    store_unlock_state(store);
}

static void check_batch_fits_log(const Store *store, const BatchHeader *header)
{
    store_lock_state(store);
    ASSERT(batch_follows(header, &store->chain));
    ASSERT(header->batch.entries.first > store->manifest.checkpoint.position.index);
    store_unlock_state(store);
}

Status store_append(Store *store, Buffer *encoded, Error *error)
{
    Segment *active = &store->active;

    if (store->active_offset + encoded->size > active->header.size) {
        Segment spare = {0};

        TRY(store_open_spare(store, encoded->size, &spare, error));
        store_switch_segment(store, &spare);
    }
    Place place = {active->header.number, store->active_offset};
    BatchHeader header = batch_seal(encoded, &store->chain, segment_seed(active, place.offset));

    check_batch_fits_log(store, &header);
    if (file_write_durably(&active->file, place.offset, buffer_bytes(encoded), error) !=
        STATUS_OK) {
        /* A copy-on-write file system can run out of space here too. Part of the batch may have
         * been written, and only recovery can clear that away. */
        error->status = STATUS_DISK;
        return STATUS_DISK;
    }
    store->chain = chain_after(&header);
    store->active_offset += header.size;
    store_lock_state(store);
    store->distance = store->chain.distance;
    log_map_add(&store->map, place, &header.batch);
    store_unlock_state(store);
    return STATUS_OK;
}

Status store_remove_replaced(Store *store, const Manifest *old, const Manifest *current,
                             Error *error)
{
    for (uint64_t number = old->first_segment; number < current->first_segment; number++) {
        TRY(disk_remove(store->disk, segment_path(number).text, error));
    }
    if (old->checkpoint.number != 0 && old->checkpoint.number != current->checkpoint.number) {
        TRY(disk_remove_gradually(store->disk, checkpoint_path(old->checkpoint.number).text,
                                  error));
    }
    return STATUS_OK;
}

/* The manifest without the segments that neither replay nor the entries from `keep` on need. */
static Manifest plan_trim(const Store *store, LogIndex keep)
{
    Manifest manifest = store->manifest;

    store_lock_state(store);
    for (uint64_t next = manifest.first_segment + 1; next <= store->active_number; next++) {
        Chain start = store_summary(store, next)->start;

        if (start.distance > manifest.replay_distance ||
            log_map_first_from(&store->map, next) > keep) {
            break;
        }
        manifest.first_segment = next;
        manifest.start = start;
    }
    store_unlock_state(store);
    return manifest;
}

Status store_trim(Store *store, LogIndex keep, Error *error)
{
    Status status = STATUS_OK;

    pthread_mutex_lock(&store->manifest_lock);
    Manifest old = store->manifest;
    Manifest trimmed = plan_trim(store, keep);

    if (trimmed.first_segment != old.first_segment) {
        status = manifest_save(store->disk, trimmed, error);
    }
    if (status == STATUS_OK) {
        store_lock_state(store);
        store_use_manifest(store, &trimmed);
        store_unlock_state(store);
    }
    pthread_mutex_unlock(&store->manifest_lock);
    TRY(status);
    return store_remove_replaced(store, &old, &trimmed, error);
}
