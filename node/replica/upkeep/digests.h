/* What the two sides of a comparison share.
 *
 * The node that holds one names a commit, and asks every member for its digest of it until each has
 * answered or is given up. Then it sends them all the digests. It decides nothing for them: each
 * node holds its own digest against those of the voters that it knows. */
#pragma once

#include "engine/view.h"
#include "node/replica/cluster/contacts.h"

/* Changes whenever a release hashes a view differently. Digests of two formats never meet. */
#define DIGEST_FORMAT 1

typedef struct DigestQuestion {
    MemberId asker;
    uint64_t round; /* random, and never 0 */
    CommitId commit;
    bool thorough; /* nothing remembered will do, and files are read too */
} DigestQuestion;

/* How far a member has come. The values are sent. */
typedef enum DigestState {
    DIGEST_UNHEARD = 0,
    DIGEST_BEHIND = 1,  /* it has yet to open the view */
    DIGEST_WORKING = 2, /* the view is safe from vacuum */
    DIGEST_READY = 3,
    DIGEST_UNABLE = 4,  /* the view is below its horizon */
    DIGEST_DAMAGED = 5, /* it has found a fault in itself, and is stopping */
} DigestState;

typedef struct Digest {
    DigestState state;
    uint8_t bytes[DIGEST_BYTES]; /* if it is ready */
} Digest;

typedef struct MemberDigest {
    MemberId id;
    Incarnation incarnation;
    Digest digest;
    Millis heard_ms; /* by the node that asks */
} MemberDigest;

typedef struct Digests {
    size_t count;
    MemberDigest all[MEMBERS_MAX];
} Digests;

/* False unless both are ready. */
bool digest_equals(const Digest *a, const Digest *b);

/* Those that are ready. */
Digests digests_ready(const Digests *digests);
/* The digest that a majority of the voters has, or NULL. */
const Digest *digests_majority(const Digests *digests, const Membership *membership);

/* Of ready ones: a list with three items for each, its id, incarnation and digest. */
void digests_encode(const Digests *ready, Buffer *out);
MUST_USE bool digests_decode(Bytes in, Digests *ready);
