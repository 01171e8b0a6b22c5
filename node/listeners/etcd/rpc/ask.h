/* How a method has the node do something. Every request passes through the dispatcher, with the
 * RPC's token and what is left of its time, so roles, prefixes and bounds hold as everywhere.
 *
 * An Ask lies in the method's state, and has one request in flight at a time. */
#pragma once

#include "node/api/reads.h"
#include "node/listeners/etcd/rpc/rpc.h"

/* As long as etcd lets a request wait. */
#define ASK_PATIENCE_MS 7000

typedef struct Ask Ask;

/* Runs on the client's thread, later, and not at all if the RPC has ended. The reply is a map of
 * the wire protocol, or empty after a read. Both are borrowed. It may ask again, or free the Ask.
 */
typedef void AskDone(Ask *ask, const Failure *failure, Bytes reply);

struct Ask {
    Rpc *rpc;
    /* A read's `answer` may set this, and return STATUS_OK, for one of etcd's own failures. */
    const Failure *failure;
    Status status; /* of the reply, for `done` */

    /* The rest is for this folder. */
    List membership;
    List mail;
    AskDone *done;
    const Operation *stale_read; /* if it is a read at a view that may be behind */
    Buffer reply;
    void (*abandon)(Ask *ask); /* runs in place of a `done` that never will; may be NULL */
};

/* Which view a read opens. It is always the node's newest; view_scan_at reads further back. It is
 * above the horizon, and so never 0: a leader makes an empty commit if it must. */
typedef struct ViewChoice {
    bool linearizable;
    CommitId at_least; /* otherwise */
} ViewChoice;

#define LINEARIZABLE ((ViewChoice){.linearizable = true})
#define AT_LEAST(commit) ((ViewChoice){.at_least = (commit)})

/* Starts a row for a read that the listener answers itself. `answer` runs on any thread, and again
 * with a patient view after SERVED_SLOW. It leaves its result with the Ask's owner, who does not
 * touch that meanwhile, and appends no reply. */
#define OWN_READ(name, answer_function, confinement)                             \
    {(name), 0, HAS(TIMEOUT_MS) | HAS(TOKEN) | HAS(AT_LEAST)}, ROUTE_READ, NULL, \
        (answer_function), .needs_past = true, .role = ROLE_READ, .confine = (confinement)

/* For a read's `answer` and `confine`. */
static inline Ask *ask_of(const Request *request)
{
    return request->subject;
}

/* A client may name a revision that another node has shown it. So a read that fails with
 * FAILURE_FUTURE_REVISION runs again as a linearizable one, if it was not and there is a leader. */
void ask_read(Ask *ask, Rpc *rpc, const Operation *read, ViewChoice view, AskDone *done);
/* The same with no check of the client's token, for a read that shows it nothing new. */
void ask_read_trusted(Ask *ask, Rpc *rpc, const Operation *read, ViewChoice view, AskDone *done);

/* An operation of the table in node/api/. `fields` is an encoded map, or empty. */
void ask_operation(Ask *ask, Rpc *rpc, const char *name, Bytes fields, AskDone *done);
/* The same with no check of the client's token, for what etcd tells to anybody. */
void ask_trusted(Ask *ask, Rpc *rpc, const char *name, Bytes fields, AskDone *done);
/* As ask_operation, which may wait for ask_patience_ms. */
void ask_within(Ask *ask, Rpc *rpc, const char *name, Bytes fields, Millis timeout_ms,
                AskDone *done);
/* As long as etcd would wait, or what is left of the RPC's time. */
Millis ask_patience_ms(const Rpc *rpc);
