/* One copy of an errand's request on its way to one machine, and what became of it there. */
#pragma once

#include "jepsen/sim/machine/machine.h"

typedef struct Sending {
    struct Sending *earlier;
    Errand *errand;
    size_t client; /* the session of the one that sent it; 0: it is sent once, and nobody waits */
    Machine *machine;
    /* Set when it arrives. */
    uint64_t run;
    Micros arrived_us;
    CommitId floor;     /* the newest commit that was on a majority then */
    Call *call;         /* while it waits */
    bool was_cut_short; /* its client hung up, or its node was stopping */
    Buffer reply;       /* while that is on its way back */
    /* Set when the reply is back. */
    bool answered;
    Status status;
} Sending;

/* Whether its reply promises that it has done nothing, and never will. */
static inline bool sending_had_no_effect(const Sending *sending)
{
    return sending->status == STATUS_UNAVAILABLE || sending->status == STATUS_NOT_CAUGHT_UP ||
           sending->status == STATUS_OVERLOADED;
}
