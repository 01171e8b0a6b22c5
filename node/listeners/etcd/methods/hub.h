/* Follows the node's commits for all watchers at once, and wakes the streams of those that have
 * news. It hands out no events: a watcher reads its own. ../README.md has the invariants. */
#pragma once

#include "node/api/range_index.h"
#include "node/listeners/etcd/rpc/rpc.h"

typedef struct Hub Hub;

/* A stream, as the hub knows it. The fields of these two are for hub.c, under its lock. */
typedef struct Subscriber {
    Rpc *rpc;
    List fired;
    List waiting; /* for the hub to check further */
} Subscriber;

/* A watcher's request to be told of the next change in its range. It fires once. */
typedef struct Trigger {
    RangeNode indexed; /* unless it is on a list */
    List membership;   /* of its subscriber's `fired`, or of the hub's `set_aside` */
    Subscriber *subscriber;
    KeyRange range;
    CommitId ignored; /* commits up to this one are no news */
    bool fired;
    CommitId quiet_to; /* once it has fired */
} Trigger;

/* These three belong to the core thread, and follow ListenerKind. */
Hub *hub_start(Dispatcher *dispatcher);
void hub_stop(Hub *hub);
void hub_destroy(Hub *hub);

/* The rest may be called on any thread. */

void hub_join(Hub *hub, Subscriber *subscriber, Rpc *rpc);
/* Once its triggers are disarmed. The RPC is not woken afterwards. */
void hub_leave(Hub *hub, Subscriber *subscriber);

/* It covers the commits above any view that is opened after this call. The range is borrowed. */
void hub_arm(Hub *hub, Trigger *trigger, Subscriber *subscriber, KeyRange range, CommitId ignored);
/* Whether or not it has fired. Returns a commit up to which none that it covers has news for it. */
CommitId hub_disarm(Hub *hub, Trigger *trigger);
/* The one that fired first, or NULL. It has yet to be disarmed. */
Trigger *hub_first_fired(Hub *hub, Subscriber *subscriber);

/* Whether every trigger that the commits up to this published one fire has fired. After a no, the
 * RPC is woken when the hub has come further. */
bool hub_has_checked(Hub *hub, Subscriber *subscriber, CommitId commit);
