/* Writes that came to a follower: to the leader in order, and their replies back.
 *
 * A request is sent a second time only if the first receiver has returned it, which it does only
 * for a request that it has never logged. So forwarding repeats no write, with or without a
 * session. */
#pragma once

#include "node/replica/requests/writes.h"

typedef struct Forwarding {
    Context *context;
    const Raft *raft;
    Contacts *contacts;
    const Leadership *leadership;
    Calls *calls;
    Writes *writes;

    uint64_t run;
    uint64_t last_id;
    CallQueue sent;     /* by rising id, all to `leader` in `term` */
    size_t sent_bytes;  /* of those, or more */
    CallQueue returned; /* by a node that no longer leads */
    MemberId leader;
    Term term;
    Term ended_term;
    Millis give_up_ms; /* on `sent`, once the term has ended; or 0 */
} Forwarding;

/* `run` is random, and tells this start of the node from the others. */
void forwarding_init(Forwarding *forwarding, Context *context, const Raft *raft, Contacts *contacts,
                     const Leadership *leadership, Calls *calls, Writes *writes, uint64_t run);

/* The leader's side. */
void forwarding_receive(Forwarding *forwarding, Contact *from, const PeerMessage *message);

/* False while a former leader may still return requests, which must keep their place in the order.
 * Nothing is then to be decided or forwarded. */
bool forwarding_settle(Forwarding *forwarding);
/* On a node that does not lead: sends the queue of writes on, and returns what other nodes had
 * forwarded to it while it led. */
void forwarding_send(Forwarding *forwarding);
void forwarding_receive_reply(Forwarding *forwarding, const PeerMessage *message);
void forwarding_peer_lost(Forwarding *forwarding, MemberId peer);
