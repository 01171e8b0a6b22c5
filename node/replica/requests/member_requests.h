/* Requests to change the members or the leader: each waits its turn, and then for its outcome. */
#pragma once

#include "node/replica/cluster/member_changes.h"
#include "node/replica/requests/writes.h"

typedef struct MemberRequests {
    const Context *context;
    const Raft *raft;
    const Contacts *contacts;
    const Leadership *leadership;
    MemberChanges *changes;
    Calls *calls;
    Pending *pending;
    Writes *writes;

    CallQueue waiting;
    CallQueue transfers; /* begun, by the term that they end */
} MemberRequests;

void member_requests_init(MemberRequests *members, const Context *context, const Raft *raft,
                          const Contacts *contacts, const Leadership *leadership,
                          MemberChanges *changes, Calls *calls, Pending *pending, Writes *writes);

/* Takes a request that writes_work has set aside. */
void member_requests_submit(MemberRequests *members, Request *request);
/* This node does not lead: the waiting requests go back to the queue of writes. */
void member_requests_yield(MemberRequests *members);
/* When no request waits, the leader makes the changes that it sees a need for itself. */
void member_requests_step(MemberRequests *members);
