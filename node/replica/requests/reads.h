/* Reads that wait for a ReadIndex, or for a commit that this node has not published. When the wait
 * is over, each goes back to its listener to be answered. */
#pragma once

#include "node/replica/log/staging.h"
#include "node/replica/requests/calls.h"

typedef struct Reads {
    Raft *raft;
    const Staging *staging;

    CallQueue barriers;  /* by rising ticket */
    CallQueue confirmed; /* by rising log index */
    CallQueue behind;    /* for a commit id */
    CommitId lowest_behind;
} Reads;

void reads_init(Reads *reads, Raft *raft, const Staging *staging);

/* NEED_BARRIER and NEED_COMMIT. */
void reads_await_barrier(Reads *reads, Request *request);
void reads_await_commit(Reads *reads, Request *request);

/* Carries out a RAFT_READ. */
void reads_confirm(Reads *reads, uint64_t ticket, LogIndex index);
/* Raft has started anew, and has forgotten its tickets. */
void reads_ask_again(Reads *reads);
/* After publishing. */
void reads_resume_ready(Reads *reads);
