#include "node/replica/checkpoints/checkpoint_blocks.h"

typedef struct BlockStream {
    const atomic_bool *halted;
    CheckpointDraft *draft;
    Membership *membership; /* NULL once it has been read */
    Engine *engine;
} BlockStream;

static Status check_halt(void *context, Bytes block, Error *error)
{
    const BlockStream *stream = context;

    (void)block;
    return atomic_load(stream->halted) ? FAIL(error, STATUS_UNAVAILABLE, "the node is stopping")
                                       : STATUS_OK;
}

static Status write_block(void *context, Bytes block, Error *error)
{
    TRY(check_halt(context, block, error));
    return draft_write_block(((BlockStream *)context)->draft, block, error);
}

Status checkpoint_blocks_write(CheckpointDraft *draft, const Membership *membership, Image *image,
                               const atomic_bool *halted, Error *error)
{
    BlockStream stream = {halted, draft};
    Buffer first = {0};

    draft_set_format(draft, image_format(image));
    membership_encode(membership, &first);
    Status status = write_block(&stream, buffer_bytes(&first), error);
    buffer_free(&first);
    TRY(status);
    TRY(image_write(image, write_block, &stream, error));
    return draft_finish(draft, error);
}

static Status read_block(void *context, Bytes block, Error *error)
{
    BlockStream *stream = context;

    TRY(check_halt(context, block, error));
    if (stream->membership == NULL) {
        return image_load_block(stream->engine, block, error);
    }
    if (!membership_decode(&block, stream->membership) || block.size > 0) {
        return FAIL(error, STATUS_DAMAGED, "the checkpoint does not start with a membership");
    }
    stream->membership = NULL;
    return STATUS_OK;
}

Status checkpoint_blocks_load(CheckpointReader *reader, Membership *membership, Engine *engine,
                              const atomic_bool *halted, Error *error)
{
    BlockStream stream = {halted, .membership = membership, .engine = engine};

    TRY(checkpoint_read_blocks(reader, read_block, &stream, error));
    return image_load_end(engine, error);
}

Status checkpoint_blocks_check(CheckpointReader *reader, const atomic_bool *halted, Error *error)
{
    return checkpoint_read_blocks(reader, check_halt, &(BlockStream){halted}, error);
}
