/* Stopping a node whose data is damaged, or is not its cluster's.
 *
 * No checksum would show the second at the next start. So that verdict is kept in the data
 * directory, which no node starts from until it is repaired. Only the first one counts. */
#pragma once

#include "node/api/service.h"
#include "node/replica/task.h"
#include "wal/store.h"

typedef struct Verdict {
    Context *context;
    Service *service;
    Store *store;

    Error kept; /* STATUS_OK while there is none */
    Task saving;
    Error fault;    /* what the node is about to stop for */
    Millis stop_ms; /* 0 while there is none */
} Verdict;

void verdict_init(Verdict *verdict, Context *context, Service *service, Store *store);

/* Keeps the message and the hint on disk, and ends the service's reads. */
void verdict_keep(Verdict *verdict, const Error *reason);
/* The same, and stops the node at once, with exit code 65. */
void verdict_stop_now(Verdict *verdict, const Error *reason);

/* Stops the node in a moment, since what is unsent when it stops is lost. Keeps nothing. */
void verdict_stop_soon(Verdict *verdict, const Error *fault);
void verdict_step(Verdict *verdict);

/* Nothing may then be decided on this node's data, or copied from it. */
static inline bool verdict_is_kept(const Verdict *verdict)
{
    return verdict->kept.status != STATUS_OK;
}

static inline bool verdict_is_stopping(const Verdict *verdict)
{
    return verdict->stop_ms != 0;
}
