/* The moments at which a fault does most harm are too short for chance to find. This watches the
 * messages for them. */
#pragma once

#include "jepsen/sim/faults/faults.h"

typedef struct Ambush {
    Sim *sim;
    const Ledger *ledger;
    const Refill *refill;
    Network *network;
    Clients *clients;
    Rollback *rollback;
    Faults *faults;
} Ambush;

/* It is the network's filter until faults_heal. */
void ambush_start(Ambush *ambush);
