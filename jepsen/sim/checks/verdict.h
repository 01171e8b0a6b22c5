/* Holds each reply against the model, whether or not its client still listens. */
#pragma once

#include "jepsen/sim/checks/held_pins.h"
#include "jepsen/sim/machine/sending.h"
#include "jepsen/sim/model/errands.h"
#include "jepsen/sim/model/model.h"

typedef struct Verdicts {
    Sim *sim;
    const Errands *errands;
    const Model *model;
    const Ledger *ledger;
    const HeldPins *pins;
} Verdicts;

/* Also notes in the errand what the reply says of its fate. */
void verdict_check(const Verdicts *verdicts, const Sending *sending, Bytes reply);
