/* The leader's clock, and the records that it proposes by itself: a raise of the format, the end of
 * a lease, a slice of an index, or just the time. */
#pragma once

#include "node/replica/cluster/upgrade.h"
#include "node/replica/log/staging.h"

typedef struct Chores {
    const Context *context;
    const Leadership *leadership;
    const Upgrade *upgrade;
    const Staging *staging;

    Proposal proposal;
    LogIndex last;   /* the newest record that one of them made */
    bool went_last;  /* the latest proposal was one of them, and not a request */
    CommitId passed; /* the last commit that an empty one was asked to follow */
    /* In this term, the cluster time was `clock_base_ms` at `clock_start_ms`. */
    Term clock_term;
    Millis clock_base_ms;
    Millis clock_start_ms;
} Chores;

void chores_init(Chores *chores, const Context *context, const Leadership *leadership,
                 const Upgrade *upgrade, const Staging *staging);

/* These three are for a leader that has staged its whole log, between two records. A proposal lasts
 * until the next is taken. */
Millis chores_cluster_time(Chores *chores);
/* What goes before the next request, or NULL. */
const Proposal *chores_take_urgent(Chores *chores, Millis cluster_ms, bool requests_wait);
/* What to do when there is no request, or NULL. */
const Proposal *chores_take_idle(Chores *chores, Millis cluster_ms);
/* Has an empty commit follow the published one, if that has changed keys and no other follows. */
void chores_pass_commit(Chores *chores);

/* The engine has decided a proposal, one of these or a request. */
void chores_note_decision(Chores *chores, const Proposal *proposal);
/* The log has lost its entries from `index` on. */
void chores_note_truncation(Chores *chores, LogIndex index);
