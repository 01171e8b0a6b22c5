/* The calls that the core thread holds: the queues in which they wait, and giving each back to
 * whoever made it. That is a listener, a follower that forwarded it, or this node itself. */
#pragma once

#include "node/api/request.h"
#include "node/replica/cluster/contacts.h"

/* What a call that is ended early is told. */
typedef enum Ending {
    ENDING_READ,       /* it is resumed, and reports what it lacks */
    ENDING_UNDONE,     /* unavailable */
    ENDING_UNFINISHED, /* unavailable, of work that changes no data and may go on */
    ENDING_UNKNOWN,    /* unknown_outcome */
} Ending;

/* What becomes of a call whose time runs out in a queue. */
typedef struct QueueRules {
    Ending ending;
    const char *reason;
    bool needs_leader; /* a node that is cut off ends it early */
    bool ends_at_stop; /* a clean stop does not wait for it */
} QueueRules;

/* Each belongs to a part. deadlines.h looks over them all. */
typedef struct CallQueue {
    List requests;
    QueueRules rules;
} CallQueue;

void queue_init(CallQueue *queue, QueueRules rules);

/* Moves the request to the end of the queue, from the list that it was on, if any. */
static inline void queue_push(CallQueue *queue, Request *request)
{
    list_remove(&request->call.queue);
    list_append(&queue->requests, &request->call.queue);
}

static inline bool queue_is_empty(const CallQueue *queue)
{
    return list_is_empty(&queue->requests);
}

typedef struct Calls {
    Context *context;
    Contacts *contacts;

    Buffer reply;           /* being encoded */
    Millis review_ms;       /* when deadlines are next looked over */
    size_t forwarded_bytes; /* of the calls that this node holds for followers */
    Request *own;           /* the background vacuum that this node has asked of itself, or NULL */
    Millis own_ended_ms;
} Calls;

void calls_init(Calls *calls, Context *context, Contacts *contacts);
void calls_close(Calls *calls);

/* Each takes a call that is on no list, and starts its time unless it was here before. */
void calls_admit(Calls *calls, Request *request);
void calls_admit_forwarded(Calls *calls, Request *request, const PeerMessage *forward);
/* One at a time. Its answer goes nowhere. */
void calls_admit_own(Calls *calls, Request *request);

Millis calls_deadline(const Request *request);
/* Has deadlines looked over by then. */
void calls_review_by(Calls *calls, Millis at_ms);
/* They are being looked over now. */
void calls_begin_review(Calls *calls);

/* The buffer to encode a reply in, emptied. */
Buffer *calls_reply(Calls *calls);

/* Each takes the request off its list, and gives it up: it may be freed before they return. */
void calls_answer(Calls *calls, Request *request, Bytes reply);
void calls_refuse(Calls *calls, Request *request, const Error *error);
void calls_end(Calls *calls, Request *request, Ending ending, const char *reason);
void calls_end_all(Calls *calls, CallQueue *queue, Ending ending, const char *reason);
/* For a forwarded call or the node's own, which is in no log: its sender may send it elsewhere. */
void calls_return(Calls *calls, Request *request);
/* For reads whose wait is over. A read always has a listener. */
void calls_resume(Request *request);
void calls_resume_all(List *requests);

/* Answers a forwarded message that did not become a call. */
void calls_refuse_forward(Calls *calls, const PeerMessage *forward, const Error *error);
