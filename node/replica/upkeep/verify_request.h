/* Holding a comparison of digests: the leader's in the background, or any node's for `verify`. */
#pragma once

#include "node/replica/requests/calls.h"
#include "node/replica/upkeep/verify_answer.h"

typedef struct VerifyRequests {
    Context *context;
    const Raft *raft;
    Contacts *contacts;
    const Staging *staging;
    Calls *calls;
    VerifyAnswers *answers; /* this node's own */

    CallQueue waiting; /* for the next comparison */
    CallQueue served;
    DigestQuestion question; /* with no round between comparisons */
    Pin *pin;                /* holds vacuum back until the members have pins of their own */
    Digests digests;
    Millis began_ms;
    Millis ask_ms;
} VerifyRequests;

void verify_request_init(VerifyRequests *verify, Context *context, const Raft *raft,
                         Contacts *contacts, const Staging *staging, Calls *calls,
                         VerifyAnswers *answers);
void verify_request_close(VerifyRequests *verify);

/* ROUTE_VERIFY. */
void verify_request_submit(VerifyRequests *verify, Request *request);
/* PEER_COMPARE_REPLY. */
void verify_request_take_reply(VerifyRequests *verify, const PeerMessage *message);
/* Begins a comparison if one is due, asks those who have yet to answer, and concludes it. */
void verify_request_tick(VerifyRequests *verify);

/* This node has found damage in itself, and is stopping: it answers with what it has. */
void verify_request_note_damage(VerifyRequests *verify);
