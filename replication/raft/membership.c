/* A membership is encoded as a list of [id, incarnation, voter, promote, address]. */
#include "replication/raft/membership.h"

#include "wal/base/pack.h"
#include "wal/base/unpack.h"

#define MEMBER_FIELDS 5

const Member *membership_find(const Membership *membership, Incarnation incarnation)
{
    for (size_t i = 0; incarnation != 0 && i < membership->count; i++) {
        if (membership->members[i].incarnation == incarnation) {
            return &membership->members[i];
        }
    }
    return NULL;
}

/* Where the member with this id is, or would go. */
static size_t place_of(const Membership *membership, MemberId id)
{
    size_t place = 0;

    while (place < membership->count && membership->members[place].id < id) {
        place++;
    }
    return place;
}

const Member *membership_find_id(const Membership *membership, MemberId id)
{
    size_t place = place_of(membership, id);
    bool found = place < membership->count && membership->members[place].id == id;

    return found ? &membership->members[place] : NULL;
}

bool membership_is_voter(const Membership *membership, Incarnation incarnation)
{
    const Member *member = membership_find(membership, incarnation);

    return member != NULL && member->voter;
}

size_t membership_voters(const Membership *membership)
{
    size_t voters = 0;

    for (size_t i = 0; i < membership->count; i++) {
        voters += membership->members[i].voter;
    }
    return voters;
}

bool membership_put(Membership *membership, const Member *member)
{
    Member copy = *member;
    size_t place = place_of(membership, copy.id);

    if (membership_find_id(membership, copy.id) == NULL) {
        if (membership->count == MEMBERS_MAX) {
            return false;
        }
        memmove(membership->members + place + 1, membership->members + place,
                (membership->count - place) * sizeof(Member));
        membership->count++;
    }
    membership->members[place] = copy;
    return true;
}

void membership_remove(Membership *membership, MemberId id)
{
    size_t place = place_of(membership, id);

    if (membership_find_id(membership, id) != NULL) {
        membership->count--;
        memmove(membership->members + place, membership->members + place + 1,
                (membership->count - place) * sizeof(Member));
    }
}

void membership_encode(const Membership *membership, Buffer *out)
{
    pack_array(out, membership->count);
    for (size_t i = 0; i < membership->count; i++) {
        const Member *member = &membership->members[i];

        pack_array(out, MEMBER_FIELDS);
        pack_uint(out, member->id);
        pack_uint(out, member->incarnation);
        pack_bool(out, member->voter);
        pack_bool(out, member->promote);
        pack_key(out, bytes_of_string(member->address));
    }
}

static bool decode_member(Bytes *in, Member *member)
{
    size_t fields = 0;
    uint64_t id = 0;
    Bytes address = {0};

    if (!unpack_array(in, &fields) || fields != MEMBER_FIELDS || !unpack_uint(in, &id) ||
        !unpack_uint(in, &member->incarnation) || !unpack_bool(in, &member->voter) ||
        !unpack_bool(in, &member->promote) || !unpack_bytes(in, &address)) {
        return false;
    }
    if (id == 0 || id > UINT32_MAX || address.size >= ADDRESS_BYTES_MAX ||
        (member->voter && member->incarnation == 0)) {
        return false;
    }
    member->id = (MemberId)id;
    memcpy(member->address, address.data, address.size);
    return strlen(member->address) == address.size;
}

bool membership_decode(Bytes *in, Membership *membership)
{
    size_t count = 0;
    MemberId previous = 0;

    memset(membership, 0, sizeof *membership);
    if (!unpack_array(in, &count) || count > MEMBERS_MAX) {
        return false;
    }
    while (membership->count < count) {
        Member *member = &membership->members[membership->count];

        if (!decode_member(in, member) || member->id <= previous ||
            membership_find(membership, member->incarnation) != NULL) {
            return false;
        }
        previous = member->id;
        membership->count++;
    }
    return true;
}
