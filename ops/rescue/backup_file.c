#include "ops/rescue/backup_file.h"

#include "node/replica/checkpoints/checkpoint_blocks.h"
#include "ops/rescue/trailing_hash.h"
#include "wal/base/scope.h"
#include "wal/envelope.h"

/* The image starts after the membership. */
#define HEADER_BLOCK 1
#define PADDING_UNIT_BYTES 512

/* `end` is that of the checkpoint. */
static Status check_trailer(File *file, uint64_t end, Error *error)
{
    static const uint8_t zeros[PADDING_UNIT_BYTES];
    SCOPED(buffer_free) Buffer padding = {0};
    size_t padding_bytes = (PADDING_UNIT_BYTES - end % PADDING_UNIT_BYTES) % PADDING_UNIT_BYTES;

    if (file->size == end) {
        return STATUS_OK;
    }
    if (file->size != end + padding_bytes + TRAILING_HASH_BYTES) {
        return FILE_DAMAGED(file, end, "it goes on past its end, and not with a whole hash,",
                            error);
    }
    TRY(file_read(file, end, padding_bytes, &padding, error));
    if (!bytes_equal(buffer_bytes(&padding), bytes_of(zeros, padding_bytes))) {
        return FILE_DAMAGED(file, end, "padding that is not zeros", error);
    }
    return trailing_hash_check(file, error);
}

static void close_reader(CheckpointReader **reader)
{
    checkpoint_close(*reader);
}

/* The caller closes the reader, also after a failure. */
static Status open_backup(Disk *disk, const char *path, CheckpointReader **reader, bool *padded,
                          Error *error)
{
    SCOPED(file_close) File file = {0};

    TRY(checkpoint_open_copy(disk, path, reader, error));
    TRY(checkpoint_ignore_trailer(*reader, error));
    TRY(file_open(disk, path, FILE_READ, &file, error));
    *padded = file.size != checkpoint_size(*reader);
    return check_trailer(&file, checkpoint_size(*reader), error);
}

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
    SCOPED(close_reader) CheckpointReader *reader = NULL;
    Check check = {span};

    TRY(open_backup(disk, path, &reader, &(bool){false}, error));
    TRY(checkpoint_read_blocks(reader, check_block, &check, error));
    return check.found ? STATUS_OK
                       : FAIL(error, STATUS_DAMAGED, "%s holds no image of a known format", path);
}

Status backup_file_load(Disk *disk, const char *path, Engine *engine, bool *padded, Error *error)
{
    SCOPED(close_reader) CheckpointReader *reader = NULL;
    const atomic_bool halted = false;
    Membership membership;

    TRY(open_backup(disk, path, &reader, padded, error));
    return checkpoint_blocks_load(reader, &membership, engine, &halted, error);
}
