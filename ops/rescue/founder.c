#include "ops/rescue/founder.h"

#include "node/replica/checkpoints/checkpoint_blocks.h"
#include "node/replica/cluster/founders.h"

#include <stdlib.h>

/* The node makes the later segments, at the size that it is given. */
#define FIRST_SEGMENT_BYTES (32 * KIB)

typedef struct Filling {
    const Founder *founder;
    Image *image;
} Filling;

static uint64_t draw_id(void)
{
    uint64_t id;

    arc4random_buf(&id, sizeof id);
    return max_u64(id, 1);
}

Founder founder_plan(MemberId id, const Membership *listed)
{
    Founder founder = {draw_id(), id, draw_id(), *listed};

    ASSERT(membership_find_id(listed, id) != NULL);
    for (size_t i = 0; i < listed->count; i++) {
        Member *member = &founder.members.members[i];
        bool self = member->id == id;

        member->incarnation = self ? founder.incarnation : 0;
        member->promote = !self && (member->voter || member->promote);
        member->voter = self;
    }
    return founder;
}

static Status fill(void *context, CheckpointDraft *draft, Error *error)
{
    const Filling *filling = context;
    const atomic_bool halted = false;

    return checkpoint_blocks_write(draft, &filling->founder->members, filling->image, &halted,
                                   error);
}

Status founder_write(const Founder *founder, Image *image, Disk *disk, Error *error)
{
    StoreOptions options = {founder->id, founder->incarnation, FIRST_SEGMENT_BYTES};
    Buffer founders = {0};

    founders_encode(founder->cluster, &founder->members, &founders);
    /* No log holds entry 1, so each node that joins is sent the checkpoint. */
    Founding founding = {
        buffer_bytes(&founders), {1, 1}, fill, &(Filling){founder, image}, image_format(image)};
    Status status = store_found(disk, &options, &founding, error);

    buffer_free(&founders);
    return status;
}
