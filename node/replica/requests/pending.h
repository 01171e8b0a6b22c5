/* Writes that the leader has decided, whose answers wait until the log is published that far. A
 * refusal waits too: it was decided on staged state, by a leader that may have been deposed. */
#pragma once

#include "node/replica/log/staging.h"
#include "node/replica/requests/calls.h"

typedef struct Pending {
    const Staging *staging;
    Calls *calls;

    CallQueue unpublished; /* by rising log index */
    CallQueue builds;      /* index_create, which then waits for the end of the build */
} Pending;

void pending_init(Pending *pending, const Staging *staging, Calls *calls);

/* Sends `writing.answer` once the log, which now ends at `index`, is published that far. */
void pending_add(Pending *pending, Request *request, LogIndex index);
void pending_answer_published(Pending *pending);
/* Nobody knows what became of the log from `index` on. */
void pending_lose(Pending *pending, LogIndex index);
