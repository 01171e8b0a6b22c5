/* A parsed request, from its arrival to its answer. */
#pragma once

#include "node/api/call.h"
#include "node/api/operation.h"
#include "node/api/range_index.h"
#include "node/security/tokens.h"

#define CLIENT_NAME_BYTES 64

/* What a read needs from the core thread. */
typedef enum Need {
    NEED_BARRIER,    /* proof that this node has every commit made before the read arrived */
    NEED_COMMIT,     /* the awaited commit */
    NEED_CHANGE,     /* a commit above `after` that touches the read's range */
    NEED_CHECKPOINT, /* one that holds the read's view, opened as a backup */
} Need;

typedef struct Reading {
    Need need;
    bool confirmed; /* it has passed a barrier */
    bool expired;   /* it will wait no more */
    bool has_after;
    CommitId after; /* `changes` has nothing to report up to here */
    uint64_t round; /* the first in which the node can confirm that for a feed; 0 before it waits */
    bool fresh;     /* it had, when the feed's wait ended */
    CommitId cursor_view;
    Bytes cursor_position;
    KeyRange range;
    RangeNode indexed; /* while it waits with NEED_CHANGE */
    char client[CLIENT_NAME_BYTES];
} Reading;

typedef struct Writing {
    Proposal proposal;
    Write only_write; /* spares `put` and `delete` an allocation */
    Buffer answer;    /* held back until its entry is published */
    bool refused;     /* the answer is an error */
    Term surveyed;    /* vacuum: the term in which its horizon was held against the pins */
    /* The follower that forwarded it, or 0, and that follower's name for its present run. */
    MemberId forwarder;
    uint64_t forwarder_run;
} Writing;

/* What a request waits for. The list that holds it says which. */
typedef union Awaited {
    uint64_t ticket;   /* of a ReadIndex */
    LogIndex entry;    /* to be published, or held by a checkpoint */
    CommitId commit;   /* to be published */
    uint64_t forward;  /* the id that the leader's reply will carry */
    uint64_t index_id; /* of the index being built */
    uint64_t backup;   /* whose task is in flight */
    Term term_after;   /* a transfer waits for a leader of a later term */
} Awaited;

/* A block of memory that lives as long as its request. */
typedef struct Scratch Scratch;

struct Request {
    Call call;
    const Operation *operation;
    void *subject; /* these two as its listener's Question gave them */
    const atomic_bool *cancelled;
    Fields fields;
    Author author;
    Role role; /* of the token, on the node that checked it */
    uint64_t started_us;
    Millis arrival_ms; /* when it first reached the core thread; 0 before */
    Awaited awaited;
    union {
        Reading reading;
        Writing writing;
    };
    Scratch *scratch;
    size_t size;
    /* As a follower forwards it: if it has an author, the list [id, prefixes]; then the map, with
     * zeros in place of its token. */
    uint8_t encoded[];
};

void *request_allocate(Request *request, size_t size);

static inline Request *request_of(Call *call)
{
    return CONTAINER_OF(call, Request, call);
}

static inline Request *request_in(List *node)
{
    return CONTAINER_OF(node, Request, call.queue);
}
