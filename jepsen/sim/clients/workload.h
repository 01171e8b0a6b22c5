/* What a client remembers, and what it does next. */
#pragma once

#include "jepsen/sim/checks/held_pins.h"
#include "jepsen/sim/machine/sending.h"
#include "jepsen/sim/model/model.h"

typedef struct Client {
    size_t session;
    Errand *errand;
    const Sending *awaited;
    CommitId seen; /* the view or commit of its last reply */
    LeaseId lease;
    HeldPin *pin;
} Client;

Errand workload_draw(Sim *sim, const Model *model, Client *client);
/* A put with no session and no condition. */
Errand workload_draw_put(Sim *sim, const Client *client);
