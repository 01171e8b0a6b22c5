/* Each slice opens its file anew. A file leaves the manifest before it leaves the disk, so a
 * failure counts only if the manifest still names the file afterwards. */
#include "wal/scrub.h"

#include "wal/store_private.h"

static Manifest current_manifest(const Store *store)
{
    store_lock_state(store);
    Manifest manifest = store->manifest;
    store_unlock_state(store);
    return manifest;
}

/* These are replaced by a rename, so each is whole at every moment. */
static Status scrub_small_files(Store *store, Scrub *scrub, Error *error)
{
    Directory directory = {0};

    directory_evict(store->disk);
    Status status = directory_read(store->disk, &directory, error);
    buffer_free(&directory.founders);
    TRY(status);

    Manifest manifest = current_manifest(store);
    scrub->stage = manifest.checkpoint.number != 0 ? SCRUB_CHECKPOINT : SCRUB_WAL;
    scrub->checkpoint = manifest.checkpoint;
    scrub->last_segment = manifest.last_segment;
    return STATUS_OK;
}

static Status scrub_checkpoint(Store *store, Scrub *scrub, size_t bytes, Error *error)
{
    CheckpointReader *reader = NULL;

    disk_evict(store->disk, checkpoint_path(scrub->checkpoint.number).text);
    Status status = checkpoint_open(store->disk, &scrub->checkpoint, &reader, error);
    if (status == STATUS_OK) {
        status = checkpoint_check_blocks(reader, &scrub->block, bytes, error);
    }
    checkpoint_close(reader);

    bool replaced = current_manifest(store).checkpoint.number != scrub->checkpoint.number;
    if (replaced || scrub->block.ended) {
        scrub->stage = SCRUB_WAL;
    }
    return replaced ? STATUS_OK : status;
}

/* Moves past trimmed segments, and finds the distance at which the durable batches of the one that
 * it has come to end. False if the pass has no segment left. */
static bool find_segment(const Store *store, Scrub *scrub, uint64_t *end)
{
    Place *place = &scrub->batch;

    store_lock_state(store);
    if (place->segment < store->manifest.first_segment) {
        *place = (Place){store->manifest.first_segment};
    }
    bool found = place->segment <= scrub->last_segment;

    *end = 0;
    if (place->segment <= store->active_number) {
        *end = place->segment == store->active_number
                   ? store->distance
                   : store_summary(store, place->segment + 1)->start.distance;
        if (place->offset == 0) {
            place->offset = SEGMENT_HEADER_BYTES;
            scrub->chain = store_summary(store, place->segment)->start;
        }
    }
    store_unlock_state(store);
    return found;
}

static Status check_batch(Segment *segment, Scrub *scrub, Error *error)
{
    static const char *const problems[] = {
        [FOUND_NOTHING] = "a lost write",
        [FOUND_GARBAGE] = "header checksum mismatch",
        [FOUND_HEADER] = "checksum mismatch",
        [FOUND_BATCH] = "a gap in the chain",
    };
    BatchHeader header;
    Finding finding;

    TRY(segment_read_batch(segment, scrub->batch.offset, &header, &finding, error));
    if (finding != FOUND_BATCH || !batch_follows(&header, &scrub->chain)) {
        segment_report_damage(scrub->batch, finding == FOUND_HEADER ? &header : NULL,
                              scrub->chain.commit, problems[finding], error);
        return STATUS_DAMAGED;
    }
    scrub->chain = chain_after(&header);
    scrub->batch.offset += header.size;
    return STATUS_OK;
}

static Status scrub_segment(Store *store, Scrub *scrub, size_t bytes, Error *error)
{
    Segment segment = {0};
    uint64_t end;

    if (!find_segment(store, scrub, &end)) {
        scrub->stage = SCRUB_FINISHED;
        return STATUS_OK;
    }
    uint64_t number = scrub->batch.segment;
    uint64_t slice_end = min_u64(end, scrub->chain.distance + max_u64(bytes, 1));

    disk_evict(store->disk, segment_path(number).text);
    Status status =
        segment_open(store->disk, store->identity.incarnation, number, FILE_READ, &segment, error);
    while (status == STATUS_OK && scrub->chain.distance < slice_end) {
        status = check_batch(&segment, scrub, error);
    }
    segment_close(&segment);
    /* Reading ahead can leave large pages in the cache, which a short append would dirty whole. */
    disk_evict(store->disk, segment_path(number).text);
    if (scrub->chain.distance >= end) {
        scrub->batch = (Place){number + 1};
    }
    return number < current_manifest(store).first_segment ? STATUS_OK : status;
}

Status store_scrub(Store *store, Scrub *scrub, size_t bytes, Error *error)
{
    ASSERT(store->recovered && scrub->stage != SCRUB_FINISHED);
    if (scrub->stage == SCRUB_SMALL_FILES) {
        return scrub_small_files(store, scrub, error);
    }
    return scrub->stage == SCRUB_CHECKPOINT ? scrub_checkpoint(store, scrub, bytes, error)
                                            : scrub_segment(store, scrub, bytes, error);
}
