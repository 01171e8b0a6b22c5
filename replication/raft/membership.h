/* Who belongs to the cluster. Raft knows a node by its incarnation, so a wiped node is a stranger
 * with an old member's id. */
#pragma once

#include "wal/base/bytes.h"

#define MEMBERS_MAX 16
#define ADDRESS_BYTES_MAX 256

typedef struct Member {
    MemberId id;
    Incarnation incarnation; /* 0: a learner that was added and has not shown up */
    bool voter;
    bool promote;                    /* a learner that is due a vote once it has caught up */
    char address[ADDRESS_BYTES_MAX]; /* its peer listener */
} Member;

typedef struct Membership {
    size_t count;
    Member members[MEMBERS_MAX]; /* by rising id */
} Membership;

/* NULL if there is no such member. */
const Member *membership_find(const Membership *membership, Incarnation incarnation);
const Member *membership_find_id(const Membership *membership, MemberId id);
bool membership_is_voter(const Membership *membership, Incarnation incarnation);
size_t membership_voters(const Membership *membership);

/* Adds the member, or replaces the one with its id. False if there is no room. */
MUST_USE bool membership_put(Membership *membership, const Member *member);
void membership_remove(Membership *membership, MemberId id);

/* One MessagePack value. Decoding checks everything, and takes the value off `in`. */
void membership_encode(const Membership *membership, Buffer *out);
MUST_USE bool membership_decode(Bytes *in, Membership *membership);
