#include "wal/checkpoint.h"

#include "wal/base/memory.h"
#include "wal/envelope.h"

#include <inttypes.h>
#include <xxhash.h>

#define CHECKPOINT_MAGIC "TIDE-CHK"
#define END_MARK UINT32_MAX

enum {
    FIELD_INDEX,
    FIELD_TERM,
    FIELD_COUNT
};
enum {
    BLOCK_AT_SIZE = 0,
    BLOCK_AT_CHECKSUM = 4,
    BLOCK_AT_DATA = 12
};

struct CheckpointReader {
    File file;
    LogPosition position;
};

Path checkpoint_path(uint64_t number)
{
    return path_format("checkpoint-%016" PRIx64, number);
}

Path draft_path(uint64_t number)
{
    return path_format("draft-%016" PRIx64, number);
}

static uint64_t first_seed(LogPosition position)
{
    return position.index + position.term;
}

static uint64_t block_checksum(uint64_t previous, uint32_t size_field, Bytes data)
{
    return XXH3_64bits_withSeed(data.data, data.size, previous + size_field);
}

Status draft_create(Disk *disk, uint64_t number, LogPosition position, CheckpointDraft **draft,
                    Error *error)
{
    File file;

    TRY(file_open_new(disk, draft_path(number).text, &file, error));
    *draft = NEW(CheckpointDraft);
    **draft = (CheckpointDraft){
        .file = file,
        .contents = {.number = number, .position = position},
        .format = FORMAT_FIRST,
        .checksum = first_seed(position),
    };
    return STATUS_OK;
}

void draft_set_format(CheckpointDraft *draft, Format format)
{
    ASSERT(draft->contents.size == 0);
    draft->format = format;
}

/* Writes at `*end` and moves it on. The draft's size changes only when a whole call has succeeded,
 * so that the call can be repeated after a full disk. */
static Status write_in_steps(CheckpointDraft *draft, uint64_t *end, Bytes bytes, Error *error)
{
    while (bytes.size > 0) {
        Bytes step = bytes_of(bytes.data, min_u64(bytes.size, SYNC_STEP_BYTES));

        TRY(file_write(&draft->file, *end, step, error));
        *end += step.size;
        bytes = bytes_after(bytes, step.size);
        if (*end >= draft->synced_bytes + SYNC_STEP_BYTES) {
            TRY(file_sync(&draft->file, error));
            draft->synced_bytes = *end;
        }
    }
    return STATUS_OK;
}

static Status write_block(CheckpointDraft *draft, uint32_t size_field, Bytes data, Error *error)
{
    uint64_t checksum = block_checksum(draft->checksum, size_field, data);
    uint64_t end = draft->contents.size;
    Buffer front = {0};

    ASSERT(!draft->copied && !draft->finished);
    if (end == 0) {
        LogPosition position = draft->contents.position;
        uint64_t fields[FIELD_COUNT] = {position.index, position.term};

        envelope_encode(
            &(Envelope){CHECKPOINT_MAGIC, fields, FIELD_COUNT, .format = &draft->format}, &front);
    }
    uint8_t *frame = buffer_extend(&front, BLOCK_AT_DATA);

    store_u32(frame + BLOCK_AT_SIZE, size_field);
    store_u64(frame + BLOCK_AT_CHECKSUM, checksum);
    Status status = write_in_steps(draft, &end, buffer_bytes(&front), error);

    buffer_free(&front);
    TRY(status);
    TRY(write_in_steps(draft, &end, data, error));
    draft->contents.size = end;
    draft->checksum = checksum;
    return STATUS_OK;
}

Status draft_write_block(CheckpointDraft *draft, Bytes block, Error *error)
{
    ASSERT(block.size <= CHECKPOINT_BLOCK_BYTES_MAX);
    return write_block(draft, (uint32_t)block.size, block, error);
}

Status draft_write_bytes(CheckpointDraft *draft, Bytes bytes, Error *error)
{
    uint64_t end = draft->contents.size;

    ASSERT((draft->copied || end == 0) && !draft->finished);
    draft->copied = true;
    TRY(write_in_steps(draft, &end, bytes, error));
    draft->contents.size = end;
    return STATUS_OK;
}

Status draft_finish(CheckpointDraft *draft, Error *error)
{
    if (!draft->copied) {
        TRY(write_block(draft, END_MARK, bytes_of("", 0), error));
    }
    TRY(file_sync(&draft->file, error));
    draft->finished = true;
    return STATUS_OK;
}

Status draft_rename(CheckpointDraft *draft, Error *error)
{
    Path path = checkpoint_path(draft->contents.number);

    ASSERT(draft->finished);
    if (strcmp(draft->file.path.text, path.text) != 0) {
        TRY(disk_rename(draft->file.disk, draft->file.path.text, path.text, error));
        draft->file.path = path;
    }
    return disk_sync_directory(draft->file.disk, ".", error);
}

void draft_close(CheckpointDraft *draft)
{
    if (draft == NULL) {
        return;
    }
    if (!draft->kept) {
        disk_discard(draft->file.disk, draft->file.path.text);
    }
    file_close(&draft->file);
    free(draft);
}

/* With no `expected`, any position and size will do. */
static Status check_header(File *file, const CheckpointFile *expected, LogPosition *position,
                           Error *error)
{
    uint64_t fields[FIELD_COUNT];

    TRY(envelope_read(file, ENVELOPE_BYTES(FIELD_COUNT),
                      &(Envelope){CHECKPOINT_MAGIC, fields, FIELD_COUNT}, NULL, error));
    *position = (LogPosition){fields[FIELD_INDEX], fields[FIELD_TERM]};
    if (expected == NULL) {
        return STATUS_OK;
    }
    if (position->index != expected->position.index || position->term != expected->position.term) {
        return FILE_DAMAGED(file, 0, "a checkpoint of another log position starts", error);
    }
    if (file->size != expected->size) {
        return FILE_DAMAGED(file, file->size, "it has the wrong size, and ends", error);
    }
    return STATUS_OK;
}

static Status open_reader(Disk *disk, const char *path, const CheckpointFile *expected,
                          CheckpointReader **reader, Error *error)
{
    LogPosition position;
    File file;

    TRY(file_open(disk, path, FILE_READ, &file, error));
    Status status = check_header(&file, expected, &position, error);

    if (status != STATUS_OK) {
        file_close(&file);
        return status;
    }
    *reader = NEW(CheckpointReader);
    **reader = (CheckpointReader){file, position};
    return STATUS_OK;
}

Status checkpoint_open(Disk *disk, const CheckpointFile *expected, CheckpointReader **reader,
                       Error *error)
{
    return open_reader(disk, checkpoint_path(expected->number).text, expected, reader, error);
}

Status checkpoint_open_copy(Disk *disk, const char *path, CheckpointReader **reader, Error *error)
{
    return open_reader(disk, path, NULL, reader, error);
}

Status draft_read(CheckpointDraft *draft, CheckpointReader **reader, Error *error)
{
    ASSERT(draft->finished);
    return open_reader(draft->file.disk, draft->file.path.text, &draft->contents, reader, error);
}

LogPosition checkpoint_position(const CheckpointReader *reader)
{
    return reader->position;
}

uint64_t checkpoint_size(const CheckpointReader *reader)
{
    return reader->file.size;
}

typedef struct BlockCursor {
    uint64_t offset;
    uint64_t checksum;
    Buffer data;
    bool ended;
} BlockCursor;

typedef struct BlockFrame {
    uint32_t size_field;
    uint64_t checksum;
    size_t data_bytes;
} BlockFrame;

static Status read_frame(File *file, BlockCursor *cursor, BlockFrame *frame, Error *error)
{
    Buffer *data = &cursor->data;
    uint64_t left = file->size - cursor->offset;

    if (left < BLOCK_AT_DATA) {
        return FILE_DAMAGED(file, file->size, "it ends early", error);
    }
    data->size = 0;
    TRY(file_read(file, cursor->offset, BLOCK_AT_DATA, data, error));
    frame->size_field = load_u32(data->data + BLOCK_AT_SIZE);
    frame->checksum = load_u64(data->data + BLOCK_AT_CHECKSUM);
    frame->data_bytes = frame->size_field == END_MARK ? 0 : frame->size_field;
    if (frame->data_bytes > min_u64(left - BLOCK_AT_DATA, CHECKPOINT_BLOCK_BYTES_MAX)) {
        return FILE_DAMAGED(file, cursor->offset, "a block of impossible size", error);
    }
    return STATUS_OK;
}

static void pass_block(BlockCursor *cursor, const BlockFrame *frame)
{
    cursor->offset += BLOCK_AT_DATA + frame->data_bytes;
    cursor->checksum = frame->checksum;
    cursor->ended = frame->size_field == END_MARK;
}

static Status read_block(File *file, BlockCursor *cursor, Error *error)
{
    Buffer *data = &cursor->data;
    BlockFrame frame;

    TRY(read_frame(file, cursor, &frame, error));
    data->size = 0;
    TRY(file_read(file, cursor->offset + BLOCK_AT_DATA, frame.data_bytes, data, error));
    if (block_checksum(cursor->checksum, frame.size_field, buffer_bytes(data)) != frame.checksum) {
        return FILE_DAMAGED(file, cursor->offset, "checksum mismatch", error);
    }
    pass_block(cursor, &frame);
    if (cursor->ended && cursor->offset != file->size) {
        return FILE_DAMAGED(file, cursor->offset, "it goes on past its end", error);
    }
    return STATUS_OK;
}

Status checkpoint_ignore_trailer(CheckpointReader *reader, Error *error)
{
    BlockCursor cursor = {ENVELOPE_BYTES(FIELD_COUNT)};
    Status status = STATUS_OK;
    BlockFrame frame;

    while (!cursor.ended &&
           (status = read_frame(&reader->file, &cursor, &frame, error)) == STATUS_OK) {
        pass_block(&cursor, &frame);
    }
    buffer_free(&cursor.data);
    TRY(status);
    reader->file.size = cursor.offset;
    return STATUS_OK;
}

Status checkpoint_read_blocks(CheckpointReader *reader, BlockVisitor visit, void *context,
                              Error *error)
{
    BlockCursor cursor = {ENVELOPE_BYTES(FIELD_COUNT), first_seed(reader->position)};
    Status status = STATUS_OK;

    while (status == STATUS_OK && !cursor.ended) {
        status = read_block(&reader->file, &cursor, error);
        if (status == STATUS_OK && !cursor.ended) {
            status = visit(context, buffer_bytes(&cursor.data), error);
        }
    }
    buffer_free(&cursor.data);
    return status;
}

Status checkpoint_check_blocks(CheckpointReader *reader, CheckpointPlace *place, size_t bytes,
                               Error *error)
{
    BlockCursor cursor = {place->offset, place->checksum};
    Status status;

    if (place->offset == 0) {
        cursor = (BlockCursor){ENVELOPE_BYTES(FIELD_COUNT), first_seed(reader->position)};
    }
    do {
        status = read_block(&reader->file, &cursor, error);
    } while (status == STATUS_OK && !cursor.ended && cursor.offset - place->offset < bytes);
    *place = (CheckpointPlace){cursor.offset, cursor.checksum, cursor.ended};
    buffer_free(&cursor.data);
    return status;
}

Status checkpoint_read_bytes(CheckpointReader *reader, uint64_t offset, size_t size, Buffer *out,
                             Error *error)
{
    File *file = &reader->file;

    if (offset >= file->size) {
        return STATUS_OK;
    }
    return file_read(file, offset, min_u64(size, file->size - offset), out, error);
}

void checkpoint_close(CheckpointReader *reader)
{
    if (reader != NULL) {
        file_close(&reader->file);
        free(reader);
    }
}
