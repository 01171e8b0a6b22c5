/* A read must have the view that it asked for, and show the model's state at that view. */
#pragma once

#include "jepsen/sim/checks/held_pins.h"
#include "jepsen/sim/machine/sending.h"
#include "jepsen/sim/model/model.h"

/* A few turns, and the hand-overs between them. */
#define LATENESS_US_MAX (60 * MILLISECOND_US)

/* Whether the model allows this reply to a read. */
bool verdict_allows_read(const Model *model, const HeldPins *pins, const Sending *sending,
                         Bytes reply);
