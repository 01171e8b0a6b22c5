#include "ops/rescue/backup_file.h"

#include "node/replica/checkpoints/checkpoint_blocks.h"

/* The image starts after the membership. */
#define HEADER_BLOCK 1

typedef struct Check {
    Span *span;
    uint64_t blocks;
    bool found;
} Check;

static Status check_block(void *context, Bytes block, Error *error)
{
    Check *check = context;

    (void)error;
    if (check->blocks++ == HEADER_BLOCK) {
        check->found = image_peek_span(block, &check->span->horizon, &check->span->commit);
    }
    return STATUS_OK;
}

Status backup_file_check(Disk *disk, const char *path, Span *span, Error *error)
{
    Check check = {span};
    CheckpointReader *reader;

    TRY(checkpoint_open_copy(disk, path, &reader, error));
    Status status = checkpoint_read_blocks(reader, check_block, &check, error);

    checkpoint_close(reader);
    TRY(status);
    return check.found ? STATUS_OK
                       : FAIL(error, STATUS_DAMAGED, "%s holds no image of a known format", path);
}

Status backup_file_load(Disk *disk, const char *path, Engine *engine, Error *error)
{
    const atomic_bool halted = false;
    CheckpointReader *reader;
    Membership membership;

    TRY(checkpoint_open_copy(disk, path, &reader, error));
    Status status = checkpoint_blocks_load(reader, &membership, engine, &halted, error);

    checkpoint_close(reader);
    return status;
}
