#include "node/replica/cluster/founders.h"

#include "wal/base/pack.h"
#include "wal/base/unpack.h"

void founders_encode(uint64_t cluster, const Membership *members, Buffer *out)
{
    pack_uint(out, cluster);
    membership_encode(members, out);
}

bool founders_decode(Bytes in, uint64_t *cluster, Membership *members)
{
    return unpack_uint(&in, cluster) && *cluster != 0 && membership_decode(&in, members) &&
           in.size == 0;
}

void founders_choose_new(Founders *founders, const Context *context, Membership members)
{
    for (size_t i = 0; i < members.count; i++) {
        Member *member = &members.members[i];

        member->voter = true;
        if (member->id == context->settings->id) {
            member->incarnation = context->incarnation;
        }
    }
    founders_choose(founders, context_random_id(context), &members);
}

void founders_choose(Founders *founders, uint64_t cluster, const Membership *members)
{
    ASSERT(!founders_are_chosen(founders));
    founders_encode(cluster, members, &founders->encoded);
}

bool founders_take_effect(Founders *founders, Service *service)
{
    if (!founders_decode(buffer_bytes(&founders->encoded), &founders->cluster,
                         &founders->members)) {
        return false;
    }
    service->name = cluster_name(founders->cluster);
    service->cluster = founders->cluster;
    atomic_store(&service->formed, true);
    return true;
}

void founders_free(Founders *founders)
{
    buffer_free(&founders->encoded);
}
