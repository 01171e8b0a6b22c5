#include "wal/inspect.h"

#include "wal/base/memory.h"
#include "wal/checkpoint.h"
#include "wal/directory.h"
#include "wal/verdict.h"
#include "wal/walk.h"

typedef struct Inspection {
    Disk *disk;
    const Inspector *inspector;
    Directory directory;
} Inspection;

static Status inspect_node(Inspection *inspection, Error *error)
{
    const Inspector *inspector = inspection->inspector;
    Directory *directory = &inspection->directory;
    bool empty;

    TRY(directory_is_empty(inspection->disk, &empty, error));
    if (empty) {
        error_format(error, STATUS_USAGE, "%s holds no node's data", inspection->disk->name);
        error_format_hint(error, "name the directory that a node was given with --data");
        return STATUS_USAGE;
    }
    TRY(directory_read(inspection->disk, directory, error));
    if (inspector->node != NULL) {
        StoreState state = directory_state(directory);

        inspector->node(inspector->context, directory->identity.member, &state);
    }
    return STATUS_OK;
}

static Status inspect_files(const Inspection *inspection, Error *error)
{
    const Inspector *inspector = inspection->inspector;
    Listing listing = {0};
    Status status = directory_list(inspection->disk, &listing, error);

    for (size_t i = 0; i < listing.count && inspector->file != NULL; i++) {
        const DirectoryEntry *entry = &listing.entries[i];
        bool leftover = directory_is_leftover(&inspection->directory.manifest, entry);

        if (!entry->is_directory) {
            inspector->file(inspector->context,
                            &(InspectedFile){entry->path.text, entry->size, leftover});
        }
    }
    free(listing.entries);
    return status;
}

static Status inspect_block(void *context, Bytes block, Error *error)
{
    const Inspector *inspector = ((const Inspection *)context)->inspector;

    if (inspector->checkpoint_block == NULL) {
        return STATUS_OK;
    }
    return inspector->checkpoint_block(inspector->context, block, error);
}

static Status inspect_checkpoint(Inspection *inspection, Error *error)
{
    const CheckpointFile *file = &inspection->directory.manifest.checkpoint;
    CheckpointReader *reader;

    if (file->number == 0) {
        return STATUS_OK;
    }
    TRY(checkpoint_open(inspection->disk, file, &reader, error));
    Status status = checkpoint_read_blocks(reader, inspect_block, inspection, error);

    checkpoint_close(reader);
    return status;
}

static Status inspect_batch(void *context, Place place, const BatchHeader *header, Error *error)
{
    const Inspection *inspection = context;
    const Inspector *inspector = inspection->inspector;

    if (inspector->batch == NULL) {
        return STATUS_OK;
    }
    Path path = segment_path(place.segment);
    InspectedBatch batch = {
        .path = path.text,
        .offset = place.offset,
        .size = header->size,
        .replayed = header->distance >= inspection->directory.manifest.replay_distance,
        .batch = header->batch,
    };

    return inspector->batch(inspector->context, &batch, error);
}

static Status inspect_all(Inspection *inspection, Recovery *recovery, Error *error)
{
    WalkEnd end;

    TRY(inspect_node(inspection, error));
    TRY(inspect_files(inspection, error));
    TRY(inspect_checkpoint(inspection, error));
    TRY(walk_log(inspection->disk, &inspection->directory.manifest,
                 (WalkVisitor){inspection, inspect_batch}, &end, error));
    walk_describe_torn_tail(&end, recovery);
    return verdict_file_check(inspection->disk, error);
}

Status inspect_directory(Disk *disk, const Inspector *inspector, Recovery *recovery, Error *error)
{
    Inspection inspection = {.disk = disk, .inspector = inspector};

    *recovery = (Recovery){0};
    TRY(disk_lock(disk, error));
    Status status = inspect_all(&inspection, recovery, error);

    buffer_free(&inspection.directory.founders);
    disk_unlock(disk);
    return status;
}
