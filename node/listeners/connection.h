/* What the dispatcher's two files share: dispatcher.c has connections and their bounds, and
 * calls.c the way of a call. The dispatcher's lock is taken before a connection's. */
#pragma once

#include "node/listeners/dispatcher.h"
#include "node/runtime/base/workers.h"

#include <pthread.h>

/* Reads that may take long have threads of their own, so that they do not hold up the others. */
typedef enum Pace {
    PACE_QUICK,
    PACE_PATIENT,
    PACE_COUNT,
} Pace;

struct Dispatcher {
    Inbox *inbox;
    Service *service;
    Workers *readers[PACE_COUNT];
    Buffer core_reply; /* the core thread's */
    size_t connections_max;
    atomic_size_t calls;
    atomic_size_t call_bytes;
    atomic_bool stopping;

    pthread_mutex_t lock; /* guards the rest */
    List connections;
    size_t connection_count;
};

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
    Dispatcher *dispatcher;
    const Channel *channel;
    void *context;
    Caller caller;
    /* One for the door, and one for each call, turn and flush under way. */
    atomic_size_t references;

    /* The door's thread's. */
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

/* dispatcher.c */

void connection_retain(Connection *connection);
void connection_release(Connection *connection);
/* Gives a new call its ticket, or fails with STATUS_OVERLOADED or STATUS_UNAVAILABLE. */
MUST_USE Status connection_admit(Connection *connection, Call *call, Error *error);
/* Frees the call and its ticket. The connection may be gone afterwards. */
void connection_retire(Call *call);
/* Pauses the connection if it can take no further request now. */
void connection_throttle(Connection *connection);

/* calls.c */

/* Under the lock: gives the connection's reads a turn, if they can use one. */
void connection_schedule_reads(Connection *connection);
void connection_take_turn(void *context, List *turn);
