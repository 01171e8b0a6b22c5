/* What a node does about a disk that may have gone back (see cluster/evidence.h). It stops if the
 * cluster has gone on without commits that it holds. As a sole voter it first waits for the nodes
 * that may know better. */
#pragma once

#include "node/replica/cluster/leadership.h"
#include "node/replica/cluster/verdict.h"
#include "node/replica/log/staging.h"

typedef struct Rollback {
    Context *context;
    Store *store;
    Raft *raft;
    const Contacts *contacts;
    const Leadership *leadership;
    Verdict *verdict;
    const Staging *staging;

    Millis complain_ms;
    Millis stop_ms; /* once it is contradicted: when to give up on finding where */
    Task reading;
    RaftContradiction contradiction;
    MemberId leader;
    LogIndex committed;
    CommitId first; /* the first commit from the contradiction on; 0 for none */
    CommitId last;
} Rollback;

void rollback_init(Rollback *rollback, Context *context, Store *store, Raft *raft,
                   const Contacts *contacts, const Leadership *leadership, Verdict *verdict,
                   const Staging *staging);

/* If a leader has contradicted this node, finds which commits are at stake, and stops it. */
void rollback_step(Rollback *rollback);
/* Lets a sole voter lead once it may, or logs what a node with no leader waits for. */
void rollback_tick(Rollback *rollback);
