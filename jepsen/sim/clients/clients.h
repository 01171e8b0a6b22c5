/* Clients work on one errand at a time. They lose replies, lose patience, and retry anywhere. */
#pragma once

#include "jepsen/sim/checks/verdict.h"
#include "jepsen/sim/clients/workload.h"
#include "jepsen/sim/cluster/listeners.h"

typedef struct Clients {
    Sim *sim;
    Machine *machines;
    Errands *errands;
    const Model *model;
    const Ledger *ledger;
    HeldPins *pins;
    const Verdicts *verdicts;
    Listeners *listeners;

    Client all[CLIENTS_MAX];
    Sending *last_sending;
    bool working;
} Clients;

void clients_start(Clients *clients);
/* They begin no more errands. */
void clients_stop(Clients *clients);
void clients_free(Clients *clients);

/* Issues the errand and sends it once, for no client. The reply is checked as any other. The
 * sending lasts until clients_free. */
Sending *clients_send(Clients *clients, Errand errand, Machine *machine);
/* Its reply is back. */
void clients_receive(Clients *clients, Sending *sending);
