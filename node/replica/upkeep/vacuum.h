/* A leader's choice of the horizon. Before each vacuum record it surveys the members for their
 * oldest pins. A background pass is a `vacuum` request that the leader makes to itself. */
#pragma once

#include "node/replica/requests/writes.h"

typedef struct Vacuum {
    Context *context;
    const Raft *raft;
    Contacts *contacts;
    const Leadership *leadership;
    const Staging *staging;
    Calls *calls;
    Chores *chores;
    Writes *writes;

    CallQueue waiting; /* for the next survey */
    CallQueue surveyed;
    uint64_t round;
    CommitId commit;  /* published when the survey began */
    CommitId ceiling; /* the lower of that and the pins reported */
    Millis began_ms;
    Millis ask_ms;
    Millis considered_ms; /* a background pass */
    Millis warn_ms;
} Vacuum;

void vacuum_init(Vacuum *vacuum, Context *context, const Raft *raft, Contacts *contacts,
                 const Leadership *leadership, const Staging *staging, Calls *calls, Chores *chores,
                 Writes *writes);

/* Takes a request that writes_work has set aside. It goes back to the writes with its horizon. */
void vacuum_submit(Vacuum *vacuum, Request *request);
/* This node does not lead: the requests go back to the writes without one. */
void vacuum_yield(Vacuum *vacuum);
void vacuum_step(Vacuum *vacuum);

/* A member's side of a survey, and the leader's. */
void vacuum_answer_survey(Vacuum *vacuum, const PeerMessage *message);
void vacuum_take_reply(Vacuum *vacuum, Contact *from, const PeerMessage *message);
