/* A connection's lifetime, and the bounds on what it has in flight. For the dispatcher and the
 * executor; a listener sees a Connection only as a handle. */
#pragma once

#include "node/api/call.h"
#include "node/listeners/channel.h"
#include "node/runtime/base/inbox.h"

#include <pthread.h>

typedef struct Connection Connection;
typedef struct Executor Executor;

/* A node's connections, and what they have in flight together. */
typedef struct ConnectionPool {
    Inbox *inbox; /* woken when the last connection goes */
    atomic_size_t calls;
    atomic_size_t call_bytes;
    atomic_bool stopping; /* no further call is admitted */

    pthread_mutex_t lock; /* guards the rest, and is taken before a connection's */
    List connections;
    size_t count;
    uint64_t ended;
} ConnectionPool;

/* Reads that may take long have threads of their own, so that they do not hold up the others. */
typedef enum Pace {
    PACE_QUICK,
    PACE_PATIENT,
    PACE_COUNT,
} Pace;

/* A connection's reads that are ready to run. Connections take turns on the read threads. */
typedef struct Reads {
    List turn;
    Connection *connection;
    Pace pace;
    List calls;
    bool scheduled; /* it has a turn coming, or is having one */
} Reads;

struct Connection {
    List membership;
    ConnectionPool *pool;
    Executor *executor;
    const Channel *channel;
    void *context;
    Caller caller;
    char *common_name; /* the caller's */
    /* One for the listener, and one for each call, turn and flush in flight. */
    atomic_size_t references;

    /* The listener's thread's. */
    Buffer reply;
    List unsubmitted;

    /* The core thread's. */
    Event flush;
    bool flush_due;
    size_t partial_bytes; /* at the last sweep */

    pthread_mutex_t lock; /* guards the rest */
    List tickets;         /* one for each call */
    size_t calls;
    size_t call_bytes;
    Reads reads[PACE_COUNT];
    unsigned stuck_sweeps;   /* since a call ended or the client took replies */
    unsigned stalled_sweeps; /* since a call ended or more of a large request came */
    bool paused;
    bool refusing; /* it is full and stuck, and is read all the same */
    bool closed;
};

/* A call's `origin`. The call's own list node belongs to whoever holds it. */
typedef struct Ticket {
    List membership;
    Connection *connection;
    Call *call;
    size_t bytes;
} Ticket;

/* Under the pool's lock. The connection leaves the pool with its last reference. */
Connection *connection_create(ConnectionPool *pool, Executor *executor, const Channel *channel,
                              void *context, const char *name);
void connection_retain(Connection *connection);
void connection_release(Connection *connection);

/* Gives a new call its ticket, or fails with STATUS_OVERLOADED or STATUS_UNAVAILABLE. */
MUST_USE Status connection_admit(Connection *connection, Call *call, Error *error);
/* Frees the call and its ticket. The connection may be gone afterwards. */
void connection_retire(Call *call);
/* Pauses the connection if it can take no further request now. */
void connection_throttle(Connection *connection);

/* Whether its client takes its replies, and has yet to be given one. */
bool connection_owes_replies(Connection *connection);
/* Once a second, on the core thread: deals with a connection that is stuck. */
void connection_sweep(Connection *connection);

/* These two are called under the connection's lock. */

/* The client has taken its replies, so it may be read again. */
void connection_note_drained(Connection *connection);
/* The client has gone, so its calls are abandoned. */
void connection_note_closed(Connection *connection);
