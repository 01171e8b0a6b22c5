/* Requests for the leader, in the order of their arrival. A leader has the engine decide and stage
 * each, appends its record to the log, and leaves it pending. On any other node they stay in the
 * queue, for forwarding.h to take. */
#pragma once

#include "node/replica/requests/chores.h"
#include "node/replica/requests/pending.h"

typedef struct Writes {
    Context *context;
    Raft *raft;
    const Leadership *leadership;
    Staging *staging;
    Chores *chores;
    Pending *pending;

    CallQueue queue;
    const Proposal *proposal; /* that the engine is at work on, or NULL */
    Request *request;         /* whose it is; NULL for a chore */
    char hindrances[320];     /* of that proposal, if it has any */
} Writes;

void writes_init(Writes *writes, Context *context, Raft *raft, const Leadership *leadership,
                 Staging *staging, Chores *chores, Pending *pending);

void writes_submit(Writes *writes, Request *request);
/* Moves all the requests of `from` to the head of the queue. */
void writes_requeue(Writes *writes, CallQueue *from);

/* Decides proposals as far as the budget goes, if this node leads. A request whose turn has come,
 * but which is not for the engine or not yet, goes to `set_aside`: a change of members, a transfer,
 * or a vacuum with no survey in this term. */
void writes_work(Writes *writes, size_t *budget, List *set_aside);
/* Whether this node leads, has staged its whole log, and is between two records. */
bool writes_may_begin(const Writes *writes);

/* Takes back the proposal in progress, if any. Its request is again the first in the queue. */
void writes_abandon(Writes *writes);
/* The same, if the node no longer leads or the log has gone on. Before staging_work. */
void writes_abandon_if_outdated(Writes *writes);

/* After staging_publish. */
void writes_answer_published(Writes *writes);
/* Before staging_truncate. */
void writes_lose(Writes *writes, LogIndex index);
