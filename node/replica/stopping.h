/* A clean stop: hand over, let the calls in flight end, and note the commit point on disk. */
#pragma once

#include "node/replica/log/appender.h"
#include "node/replica/requests/deadlines.h"

typedef struct Stopping {
    Context *context;
    Raft *raft;
    const Contacts *contacts;
    const Leadership *leadership;
    const Appender *appender;
    Deadlines *deadlines;

    Millis deadline_ms;
    Term handed_term; /* in which it began to hand over, or 0 */
    bool drained;
    LogIndex committed; /* when it had drained */
} Stopping;

void stopping_init(Stopping *stopping, Context *context, Raft *raft, const Contacts *contacts,
                   const Leadership *leadership, const Appender *appender, Deadlines *deadlines);

/* These set the context's `stopping`, and in the end its `stopped`. */
void stopping_begin(Stopping *stopping);
void stopping_step(Stopping *stopping);
