/* What a write must come to. */
#pragma once

#include "jepsen/sim/model/model.h"

#define STATUS_BIT(status) (1U << (unsigned)(status))

typedef struct Ruling {
    unsigned allowed;  /* a bit for each status; if several refusals apply, any will do */
    bool takes_commit; /* if it succeeds */
    Outcome outcome;   /* if it succeeds, but for `cause` */
    Snapshot next;
} Ruling;

static inline void refuse_if(Ruling *ruling, bool applies, Status status)
{
    if (applies) {
        ruling->allowed = (ruling->allowed & ~STATUS_BIT(STATUS_OK)) | STATUS_BIT(status);
    }
}

/* Does nothing if an earlier refusal applies. The cause may be NULL. */
static inline void refuse_first_if(Ruling *ruling, bool applies, Status status, const char *cause)
{
    if (applies && (ruling->allowed & STATUS_BIT(STATUS_OK))) {
        refuse_if(ruling, true, status);
        ruling->outcome.cause = cause;
    }
}
