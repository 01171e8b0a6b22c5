/* A leader's changes to the membership, asked for or its own, and handing over. Call these only
 * while Raft says `may_change_membership`, and between two records. */
#pragma once

#include "node/api/request.h"
#include "node/replica/cluster/contacts.h"

typedef struct MemberChanges {
    Context *context;
    Raft *raft;
    const Contacts *contacts;

    LogIndex goal; /* a learner that holds this has caught up */
    Millis goal_ms;
    Millis review_ms;
} MemberChanges;

void member_changes_init(MemberChanges *changes, Context *context, Raft *raft,
                         const Contacts *contacts);

/* Checks a request to add, update, promote or remove a member, and logs the new membership at
 * `*index`. A change that is already in force is logged again, so that its answer has a majority
 * too. */
MUST_USE Status member_changes_propose(MemberChanges *changes, const Request *request,
                                       LogIndex *index, Error *error);
/* Begins to hand the leadership to that voter, or with 0 to the best placed one. */
MUST_USE Status member_changes_hand_over(MemberChanges *changes, MemberId id, Error *error);

/* Once a tick at most, admits a node that has a new directory or promotes one that has caught up.
 */
void member_changes_review(MemberChanges *changes);
