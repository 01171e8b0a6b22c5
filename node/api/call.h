/* How a listener gets a request answered.
 *
 * A listener gives each request to service_serve, on the thread that received it. Most reads are
 * answered there. Anything else becomes a Call, which travels to the core thread or to a thread
 * for long reads, and comes back through the listener's functions. */
#pragma once

#include "wal/base/bytes.h"
#include "wal/base/error.h"
#include "wal/base/list.h"

#include <stdatomic.h>

typedef struct Service Service;
typedef struct Call Call;
typedef struct Keyring Keyring;
typedef struct Operation Operation;
typedef struct Pin Pin;
typedef struct Prefetch Prefetch;

/* Called on the core thread. Exactly one of them gives a submitted call back to its listener. */
typedef struct Listener {
    /* Send this reply, which is borrowed, and free the call. */
    void (*answer)(Call *call, Bytes reply);
    /* A read's wait is over. Call service_resume, on any thread, once there is room for a reply. */
    void (*resume)(Call *call);
} Listener;

/* The part of a call that listeners use. */
struct Call {
    List queue; /* for whoever holds the call */
    /* The listener sets these three before it passes the call on. */
    const Listener *listener;
    void *origin;
    uint64_t tag;
    size_t bytes; /* the memory that it holds */
    bool brief;   /* resuming it takes one lookup, which the core thread can afford */
    /* Set by the listener when the client has gone; a waiting read then comes back early. */
    atomic_bool abandoned;
};

typedef enum Served {
    SERVED_ANSWERED, /* the reply was appended */
    SERVED_WAITS,    /* pass the call to replica_submit */
    SERVED_SLOW,     /* call service_resume patiently, on a thread that may be kept for long */
} Served;

typedef struct Caller {
    const char *name; /* such as its address, for the list of readers */
    bool trusted;     /* the request is the listener's own, and needs no token */
    /* Of the client's verified certificate; NULL if it has shown none. */
    const char *common_name;
} Caller;

/* A request whose operation its listener has chosen. That may be an internal one, or a read that
 * the listener has defined itself. */
typedef struct Question {
    const Operation *operation;
    void *subject;        /* for the listener's own read; it outlives the call */
    size_t subject_bytes; /* counted as the call's */
    /* May be NULL. Once it is true, a read is given up at its next pause. */
    const atomic_bool *cancelled;
} Question;

/* Any thread. Fails with STATUS_UNAUTHORIZED if every request with this map's `token`, or with its
 * lack of one, would. It spares a listener receiving a stranger's request, and admits nothing. */
MUST_USE Status service_authenticate(Service *service, const Caller *caller, Bytes map,
                                     Error *error);
/* Any thread; takes a millisecond or two at most, beyond parsing. The request is unchecked bytes,
 * and is copied if a call is made. */
Served service_serve(Service *service, const Caller *caller, Bytes request, Buffer *reply,
                     Call **call);
/* The same; the map needs `op` only if it goes to the leader. */
Served service_ask(Service *service, const Caller *caller, const Question *question, Bytes request,
                   Buffer *reply, Call **call);
/* Goes on with a read. After SERVED_ANSWERED the listener frees the call. */
Served service_resume(Service *service, Call *call, bool patient, Buffer *reply);

/* The cluster's id as `status` gives it; NULL until the cluster has formed. Any thread. */
const char *service_cluster(const Service *service);

/* Where the node stands, as of the core thread's last step. */
typedef struct Standing {
    uint64_t cluster; /* 0 until it has formed */
    uint64_t term;
    bool has_leader;
    Millis leaderless_ms; /* for how long it has had none */
} Standing;

/* These five may be called on any thread. */
Standing service_standing(const Service *service);
CommitId service_published(Service *service);
/* Keeps vacuum from passing the newest view. NULL while the node replaces its data. */
Pin *service_pin_newest(Service *service);
/* For keys that are about to be read. */
void service_prefetch(Service *service, const Prefetch *prefetch);
bool service_needs_tokens(const Service *service);

void call_free(Call *call);
