#include "node/replica/upkeep/digests.h"

#include "wal/base/pack.h"
#include "wal/base/unpack.h"

#define ITEMS_PER_MEMBER 3

bool digest_equals(const Digest *a, const Digest *b)
{
    return a->state == DIGEST_READY && b->state == DIGEST_READY &&
           memcmp(a->bytes, b->bytes, DIGEST_BYTES) == 0;
}

Digests digests_ready(const Digests *digests)
{
    Digests ready = {0};

    for (size_t i = 0; i < digests->count; i++) {
        if (digests->all[i].digest.state == DIGEST_READY) {
            ready.all[ready.count++] = digests->all[i];
        }
    }
    return ready;
}

/* Voters count by incarnation, so a wiped node does not vote as its former self. */
static bool has_majority(const Digests *digests, const Membership *membership, const Digest *digest)
{
    size_t votes = 0;

    for (size_t i = 0; i < membership->count; i++) {
        const Member *member = &membership->members[i];
        bool agrees = false;

        for (size_t k = 0; k < digests->count; k++) {
            agrees |= digests->all[k].incarnation == member->incarnation &&
                      digest_equals(&digests->all[k].digest, digest);
        }
        votes += member->voter && agrees;
    }
    return votes > membership_voters(membership) / 2;
}

const Digest *digests_majority(const Digests *digests, const Membership *membership)
{
    for (size_t i = 0; i < digests->count; i++) {
        if (has_majority(digests, membership, &digests->all[i].digest)) {
            return &digests->all[i].digest;
        }
    }
    return NULL;
}

void digests_encode(const Digests *ready, Buffer *out)
{
    size_t opened = pack_array_open(out);

    for (size_t i = 0; i < ready->count; i++) {
        pack_uint(out, ready->all[i].id);
        pack_uint(out, ready->all[i].incarnation);
        pack_bin(out, bytes_of(ready->all[i].digest.bytes, DIGEST_BYTES));
    }
    pack_close(out, opened, ITEMS_PER_MEMBER * ready->count);
}

bool digests_decode(Bytes in, Digests *ready)
{
    size_t items;

    if (!unpack_array(&in, &items) || items / ITEMS_PER_MEMBER > MEMBERS_MAX) {
        return false;
    }
    ready->count = items / ITEMS_PER_MEMBER;
    for (size_t i = 0; i < ready->count; i++) {
        uint64_t id;
        Incarnation incarnation;
        Bytes bytes;

        if (!unpack_uint(&in, &id) || !unpack_uint(&in, &incarnation) ||
            !unpack_bytes(&in, &bytes) || bytes.size != DIGEST_BYTES) {
            return false;
        }
        ready->all[i] = (MemberDigest){(MemberId)id, incarnation, {DIGEST_READY}};
        memcpy(ready->all[i].digest.bytes, bytes.data, DIGEST_BYTES);
    }
    return true;
}
