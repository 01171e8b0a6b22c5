/* The listeners through which clients' requests reach the replicas. */
#pragma once

#include "jepsen/sim/machine/sending.h"
#include "jepsen/sim/model/model.h"

/* Those of one machine. */
typedef struct Calls {
    List submitted; /* for its core thread */
    List resumed;   /* for its threads for reads */
    size_t count;   /* that have no answer yet */
} Calls;

typedef struct Listeners {
    Sim *sim;
    const Model *model;
    Listener interface;
    Calls calls[MACHINES_MAX];
    Sending *replied; /* by the last event, until it is taken */
} Listeners;

void listeners_init(Listeners *listeners, Sim *sim, const Model *model);

/* Serves the request on a listener's thread. Its machine is up. */
void listeners_accept(Listeners *listeners, Sending *sending);
/* The sending whose reply the last event has brought back, or NULL. To be asked after each. */
Sending *listeners_take_replied(Listeners *listeners);

/* On the core thread. */
void listeners_submit_calls(Listeners *listeners, const Machine *machine);
/* Does what the threads for reads have left to do. */
void listeners_resume_calls(Listeners *listeners, const Machine *machine);

static inline Calls *listeners_calls(Listeners *listeners, const Machine *machine)
{
    return &listeners->calls[machine->id - 1];
}
