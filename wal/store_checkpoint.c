/* Taking checkpoints into use. */
#include "wal/store_private.h"

#include "wal/checkpoint.h"

Status store_draft_begin(Store *store, LogPosition position, CheckpointDraft **draft, Error *error)
{
    ASSERT(store->recovered);
    store_lock_state(store);
    uint64_t number = ++store->last_draft;
    store_unlock_state(store);
    return draft_create(store->disk, number, position, draft, error);
}

static Status save_with_checkpoint(Store *store, Manifest *manifest, CheckpointDraft *draft,
                                   Error *error)
{
    TRY(draft_rename(draft, error));
    manifest->checkpoint = draft->contents;
    Status status = manifest_save(store->disk, *manifest, error);

    /* After any other failure, nobody knows which manifest the disk holds. */
    draft->kept = status != STATUS_NO_SPACE;
    return status;
}

static Status adopt(Store *store, Manifest *manifest, CheckpointDraft *draft, Error *error)
{
    LogPosition position = draft->contents.position;

    if (position.index <= manifest->checkpoint.position.index) {
        return STATUS_OK;
    }
    TRY(store_find_replay_distance(store, position, &manifest->replay_distance, error));
    TRY(save_with_checkpoint(store, manifest, draft, error));
    store_lock_state(store);
    store_use_manifest(store, manifest);
    store_unlock_state(store);
    return STATUS_OK;
}

Status store_adopt(Store *store, CheckpointDraft *draft, Error *error)
{
    pthread_mutex_lock(&store->manifest_lock);
    Manifest old = store->manifest;
    Manifest manifest = old;
    Status status = adopt(store, &manifest, draft, error);

    pthread_mutex_unlock(&store->manifest_lock);
    TRY(status);
    return store_remove_replaced(store, &old, &manifest, error);
}

/* Starts the WAL afresh in the spare. Takes the spare if it succeeds. */
static Status install(Store *store, Manifest *manifest, CheckpointDraft *draft,
                      const Segment *spare, Error *error)
{
    LogIndex index = draft->contents.position.index;

    ASSERT(index >= manifest->checkpoint.position.index);
    manifest->first_segment = spare->header.number;
    manifest->start = store->chain;
    manifest->start.next_index = index + 1;
    manifest->start.commit = COMMIT_UNKNOWN;
    manifest->replay_distance = manifest->start.distance;
    TRY(save_with_checkpoint(store, manifest, draft, error));
    store->chain = manifest->start;
    store_switch_segment(store, spare);
    store_lock_state(store);
    store_use_manifest(store, manifest);
    log_map_restart(&store->map, index + 1);
    store_unlock_state(store);
    return STATUS_OK;
}

Status store_install(Store *store, CheckpointDraft *draft, Error *error)
{
    Segment spare = {0};

    TRY(store_open_spare(store, 0, &spare, error));
    pthread_mutex_lock(&store->manifest_lock);
    Manifest old = store->manifest;
    Manifest manifest = old;
    Status status = install(store, &manifest, draft, &spare, error);

    pthread_mutex_unlock(&store->manifest_lock);
    if (status != STATUS_OK) {
        segment_close(&spare);
        return status;
    }
    return store_remove_replaced(store, &old, &manifest, error);
}

Status store_checkpoint_open(Store *store, CheckpointReader **reader, Error *error)
{
    const CheckpointFile *current = &store->manifest.checkpoint;

    pthread_mutex_lock(&store->manifest_lock);
    Status status = current->number == 0 ? FAIL(error, STATUS_NOT_FOUND, "there is no checkpoint")
                                         : checkpoint_open(store->disk, current, reader, error);

    pthread_mutex_unlock(&store->manifest_lock);
    return status;
}
