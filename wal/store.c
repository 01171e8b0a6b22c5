/* Opening and recovering a store, and its small files. */
#include "wal/store_private.h"

#include "wal/base/memory.h"
#include "wal/verdict.h"
#include "wal/walk.h"

#include <inttypes.h>

void store_lock_state(const Store *store)
{
    pthread_mutex_lock((pthread_mutex_t *)&store->state_lock);
}

void store_unlock_state(const Store *store)
{
    pthread_mutex_unlock((pthread_mutex_t *)&store->state_lock);
}

static Status read_directory(Store *store, StoreState *state, Error *error)
{
    Directory directory = {0};
    Status status = directory_read(store->disk, &directory, error);

    store->founders = directory.founders;
    TRY(status);
    if (directory.identity.member != store->options.member) {
        error_format(error, STATUS_USAGE, "%s belongs to member %" PRIu32 ", not member %" PRIu32,
                     store->disk->name, directory.identity.member, store->options.member);
        error_format_hint(error, "start it with --id %" PRIu32 ", or name another data directory",
                          directory.identity.member);
        return STATUS_USAGE;
    }
    store->identity = directory.identity;
    store->format = directory.identity.format;
    store->manifest = directory.manifest;
    store->last_draft = directory.manifest.checkpoint.number;
    *state = directory_state(&directory);
    return STATUS_OK;
}

static Status check_checkpoint_is_there(Store *store, Error *error)
{
    CheckpointReader *reader = NULL;
    Status status = store_checkpoint_open(store, &reader, error);

    checkpoint_close(reader);
    return status == STATUS_NOT_FOUND ? STATUS_OK : status;
}

static Status open_directory(Store *store, StoreState *state, Error *error)
{
    bool empty;

    TRY(directory_is_empty(store->disk, &empty, error));
    if (empty) {
        store->identity = (Identity){store->options.member, store->options.random, FORMAT_FIRST};
        SegmentHeader first = store_plan_segment(store, 1, 0, 0);

        TRY(directory_create(store->disk, store->identity, &first, error));
    } else {
        /* The last process may have died between a rename and its sync. */
        TRY(disk_sync_directory(store->disk, ".", error));
        TRY(verdict_file_check(store->disk, error));
    }
    TRY(read_directory(store, state, error));
    state->created = empty;
    return check_checkpoint_is_there(store, error);
}

Status store_open(Disk *disk, const StoreOptions *options, Store **store, StoreState *state,
                  Error *error)
{
    ASSERT(options->random != 0);
    TRY(disk_lock(disk, error));
    Store *opened = NEW(Store);

    opened->disk = disk;
    opened->options = *options;
    pthread_mutex_init(&opened->prepare_lock, NULL);
    pthread_mutex_init(&opened->manifest_lock, NULL);
    pthread_mutex_init(&opened->state_lock, NULL);
    Status status = open_directory(opened, state, error);

    if (status != STATUS_OK) {
        store_close(opened);
        return status;
    }
    *store = opened;
    return STATUS_OK;
}

void store_close(Store *store)
{
    if (store == NULL) {
        return;
    }
    segment_close(&store->active);
    disk_unlock(store->disk);
    buffer_free(&store->founders);
    buffer_free(&store->summaries);
    log_map_free(&store->map);
    pthread_mutex_destroy(&store->prepare_lock);
    pthread_mutex_destroy(&store->manifest_lock);
    pthread_mutex_destroy(&store->state_lock);
    free(store);
}

static Status save_identity(Store *store, Format format, Bytes founders, Error *error)
{
    Identity identity = store->identity;

    identity.format = format;
    return directory_save_identity(store->disk, identity, founders, error);
}

Status store_save_founders(Store *store, Bytes founders, Error *error)
{
    TRY(save_identity(store, store->format, founders, error));
    store->founders.size = 0;
    buffer_append(&store->founders, founders);
    return STATUS_OK;
}

Status store_raise_format(Store *store, Format format, Error *error)
{
    ASSERT(format > store->format && format <= FORMAT_NEWEST);
    TRY(save_identity(store, format, buffer_bytes(&store->founders), error));
    store->format = format;
    return STATUS_OK;
}

Status store_save_vote(Store *store, Vote vote, Error *error)
{
    return directory_save_vote(store->disk, store->identity.incarnation, vote, error);
}

Status store_save_verdict(Store *store, const Error *verdict, Error *error)
{
    return verdict_file_write(store->disk, verdict, error);
}

StoreSizes store_sizes(const Store *store)
{
    const Manifest *manifest = &store->manifest;

    store_lock_state(store);
    StoreSizes sizes = {.checkpoint_bytes = manifest->checkpoint.size};

    if (store->recovered) {
        sizes.replay_bytes = store->distance - manifest->replay_distance;
        for (uint64_t at = manifest->first_segment; at <= manifest->last_segment; at++) {
            sizes.wal_bytes += store_summary(store, at)->size;
        }
    }
    store_unlock_state(store);
    return sizes;
}

static Status open_as_active(Store *store, uint64_t number, Error *error)
{
    return segment_open(store->disk, store->identity.incarnation, number, FILE_UPDATE,
                        &store->active, error);
}

/* Makes what is read from a segment what its device holds. After a crash the cache may hold a
 * batch that was never synced; after a failed sync, one that no sync will ever write. */
static Status settle_segment(Store *store, uint64_t number, bool *in_use, Error *error)
{
    BatchHeader header;
    Finding finding;

    TRY(open_as_active(store, number, error));
    TRY(file_sync(&store->active.file, error));
    file_evict(&store->active.file);
    TRY(segment_read_header(&store->active, SEGMENT_HEADER_BYTES, &header, &finding, error));
    *in_use = finding == FOUND_HEADER;
    return STATUS_OK;
}

/* Segments before the last one in use were synced before it was begun. */
static Status settle_tail(Store *store, Error *error)
{
    const Manifest *manifest = &store->manifest;
    uint64_t number = manifest->last_segment + 1;
    Status status = STATUS_OK;

    for (bool in_use = false; !in_use && status == STATUS_OK && number > manifest->first_segment;) {
        status = settle_segment(store, --number, &in_use, error);
    }
    /* The walk will meet the same damage, and can name its commit. */
    return status == STATUS_DAMAGED ? STATUS_OK : status;
}

typedef struct Replay {
    Store *store;
    BatchVisitor visit;
    void *context;
} Replay;

static Status replay_batch(void *context, Place place, const BatchHeader *header, Error *error)
{
    const Replay *replay = context;
    Store *store = replay->store;
    Batch batch = header->batch;

    store_reach_segment(store, place.segment, &store->chain);
    log_map_add(&store->map, place, &batch);
    store->chain = chain_after(header);
    if (header->distance < store->manifest.replay_distance) {
        return STATUS_OK;
    }
    batch.entries =
        slice_between(batch.entries, store->manifest.checkpoint.position.index + 1, UINT64_MAX);
    return replay->visit(replay->context, &batch, error);
}

/* Left in place, the remains of a torn batch would hide a gap in the next one written there. */
static Status erase_torn_tail(Store *store, const WalkEnd *end, Error *error)
{
    if (end->torn_bytes == 0) {
        return STATUS_OK;
    }
    TRY(open_as_active(store, end->torn.segment, error));
    return segment_erase(&store->active, end->torn.offset, end->torn.offset + end->torn_bytes,
                         error);
}

static Status resume_at(Store *store, const WalkEnd *end, Error *error)
{
    const Manifest *manifest = &store->manifest;

    for (uint64_t number = manifest->first_segment; number <= manifest->last_segment; number++) {
        TRY(open_as_active(store, number, error));
        store_summary(store, number)->size = store->active.header.size;
    }
    TRY(open_as_active(store, end->next.segment, error));
    store->active_offset = end->next.offset;
    store_reach_segment(store, end->next.segment, &end->chain);
    store->distance = end->chain.distance;
    store->recovered = true;
    return STATUS_OK;
}

Status store_recover(Store *store, BatchVisitor visit, void *context, Recovery *recovery,
                     Error *error)
{
    const Manifest *manifest = &store->manifest;
    size_t segment_count = manifest->last_segment - manifest->first_segment + 1;
    Replay replay = {store, visit, context};
    WalkEnd end;

    ASSERT(!store->recovered);
    store->chain = manifest->start;
    store->active_number = manifest->first_segment - 1;
    buffer_extend(&store->summaries, segment_count * sizeof(SegmentSummary));
    log_map_restart(&store->map, manifest->start.next_index);
    TRY(settle_tail(store, error));
    TRY(walk_log(store->disk, manifest, (WalkVisitor){&replay, replay_batch}, &end, error));
    walk_describe_torn_tail(&end, recovery);
    TRY(erase_torn_tail(store, &end, error));
    TRY(directory_remove_leftovers(store->disk, manifest, error));
    return resume_at(store, &end, error);
}
