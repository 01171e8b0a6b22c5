/* Making a directory that starts from a checkpoint. Until its last step the directory counts as
 * empty, so no crash leaves a node with part of the data. */
#include "wal/store_private.h"

#include "wal/checkpoint.h"

static Status write_checkpoint(Disk *disk, const Founding *founding, CheckpointFile *written,
                               Error *error)
{
    CheckpointDraft *draft;

    TRY(draft_create(disk, 1, founding->position, &draft, error));
    Status status = founding->fill(founding->context, draft, error);

    if (status == STATUS_OK) {
        status = draft_rename(draft, error);
    }
    draft->kept = status == STATUS_OK;
    *written = draft->contents;
    draft_close(draft);
    return status;
}

static Status found(Disk *disk, const StoreOptions *options, const Founding *founding, Error *error)
{
    Store plan = {.options = *options,
                  .identity = {options->member, options->random, founding->format}};
    SegmentHeader first = store_plan_segment(&plan, 1, 0, 0);
    CheckpointFile checkpoint;
    bool empty;

    TRY(directory_is_empty(disk, &empty, error));
    if (!empty) {
        error_format(error, STATUS_USAGE, "%s holds a node's data already", disk->name);
        error_format_hint(error, "name an empty or new directory, or set these files aside with "
                                 "\"tidemark repair\"");
        return STATUS_USAGE;
    }
    TRY(directory_begin(disk, plan.identity, error));
    TRY(write_checkpoint(disk, founding, &checkpoint, error));
    return directory_found(disk, plan.identity, founding->founders, &first, checkpoint, error);
}

Status store_found(Disk *disk, const StoreOptions *options, const Founding *founding, Error *error)
{
    ASSERT(options->random != 0 && founding->position.index > 0 &&
           founding->format >= FORMAT_FIRST);
    TRY(disk_lock(disk, error));
    Status status = found(disk, options, founding, error);

    disk_unlock(disk);
    return status;
}
