#include "node/replica/contents.h"

#include "wal/base/pack.h"
#include "wal/base/unpack.h"

void contents_encode_founders(uint64_t cluster, const Membership *founders, Buffer *out)
{
    pack_uint(out, cluster);
    membership_encode(founders, out);
}

bool contents_decode_founders(Bytes in, uint64_t *cluster, Membership *founders)
{
    return unpack_uint(&in, cluster) && *cluster != 0 && membership_decode(&in, founders) &&
           in.size == 0;
}

typedef struct Passage {
    const atomic_bool *halted;
    CheckpointDraft *draft;
    Membership *membership; /* NULL once it has been read */
    Engine *engine;
} Passage;

static Status check_halt(void *context, Bytes block, Error *error)
{
    const Passage *passage = context;

    (void)block;
    return atomic_load(passage->halted) ? FAIL(error, STATUS_UNAVAILABLE, "the node is stopping")
                                        : STATUS_OK;
}

static Status write_block(void *context, Bytes block, Error *error)
{
    TRY(check_halt(context, block, error));
    return draft_write_block(((Passage *)context)->draft, block, error);
}

Status contents_write(CheckpointDraft *draft, const Membership *membership, Image *image,
                      const atomic_bool *halted, Error *error)
{
    Passage passage = {halted, draft};
    Buffer first = {0};

    draft_set_format(draft, image_format(image));
    membership_encode(membership, &first);
    Status status = write_block(&passage, buffer_bytes(&first), error);
    buffer_free(&first);
    TRY(status);
    TRY(image_write(image, write_block, &passage, error));
    return draft_finish(draft, error);
}

static Status read_block(void *context, Bytes block, Error *error)
{
    Passage *passage = context;

    TRY(check_halt(context, block, error));
    if (passage->membership == NULL) {
        return image_load_block(passage->engine, block, error);
    }
    if (!membership_decode(&block, passage->membership) || block.size > 0) {
        return FAIL(error, STATUS_DAMAGED, "the checkpoint does not start with a membership");
    }
    passage->membership = NULL;
    return STATUS_OK;
}

Status contents_read(CheckpointReader *reader, Membership *membership, Engine *engine,
                     const atomic_bool *halted, Error *error)
{
    Passage passage = {halted, .membership = membership, .engine = engine};

    TRY(checkpoint_read_blocks(reader, read_block, &passage, error));
    return image_load_end(engine, error);
}

Status contents_check(CheckpointReader *reader, const atomic_bool *halted, Error *error)
{
    return checkpoint_read_blocks(reader, check_halt, &(Passage){halted}, error);
}
