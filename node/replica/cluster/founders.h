/* Which cluster this is: a random id and the founding members. They never change, and are kept in
 * the file `identity` as the id followed by the membership. */
#pragma once

#include "node/api/service.h"
#include "node/replica/context.h"

/* All zeros is a node that has no cluster. */
typedef struct Founders {
    Buffer encoded;   /* set from when they are chosen */
    uint64_t cluster; /* 0 until they are in effect */
    Membership members;
} Founders;

void founders_encode(uint64_t cluster, const Membership *members, Buffer *out);
MUST_USE bool founders_decode(Bytes in, uint64_t *cluster, Membership *members);

/* Chooses a new cluster, in which all of `members` vote. They name the others' incarnations. */
void founders_choose_new(Founders *founders, const Context *context, Membership members);
/* Chooses a cluster that exists. */
void founders_choose(Founders *founders, uint64_t cluster, const Membership *members);

static inline bool founders_are_chosen(const Founders *founders)
{
    return founders->encoded.size > 0;
}

/* Makes the choice this node's cluster, and tells the service. False if it is malformed. */
MUST_USE bool founders_take_effect(Founders *founders, Service *service);

void founders_free(Founders *founders);
