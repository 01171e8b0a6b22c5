/* The links that this node dials to its peers, and sends on. A message is never sent twice: what a
 * closed link had queued is gone.
 *
 * Core thread only. Links report through its inbox, so nothing here needs a lock. */
#pragma once

#include "node/replica/replica.h"
#include "node/runtime/base/inbox.h"
#include "node/runtime/peers/greeting.h"

typedef struct Peers Peers;

Peers *peers_create(Inbox *inbox, const PeerSelf *self, Millis heartbeat_ms);

/* As in Host. */
void peers_route(Peers *peers, MemberId id, const char *address);
bool peers_send(Peers *peers, MemberId id, Bytes message);

/* From now on the replica is told of the peers that are found and lost. */
void peers_start(Peers *peers, Replica *replica);
/* The peer has dialed this node, so it is worth dialing at once. */
void peers_notice(Peers *peers, MemberId id);

/* The process that answers where an id is dialed. */
typedef struct Holder {
    /* Empty if the id is not routed. Valid until the next call that is not const. */
    const char *address;
    bool connected;
    uint64_t run;    /* while it is connected */
    uint64_t echoes; /* rises whenever it is heard */
} Holder;

Holder peers_holder(const Peers *peers, MemberId id);
/* Tells the holder, if it can be told, where another process with its id is. */
void peers_tell_of_rival(Peers *peers, MemberId id, const char *origin);

/* Dials, pings and flushes. Returns how much of `sleep_ms` the thread may sleep. */
Millis peers_end_turn(Peers *peers, Millis sleep_ms);

/* Closes every link, and tells the replica nothing more. Take turns until peers_have_stopped. */
void peers_stop(Peers *peers);
bool peers_have_stopped(const Peers *peers);
void peers_destroy(Peers *peers);
