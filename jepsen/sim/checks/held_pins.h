/* The pins that clients hold from `begin`, and what the cluster owes them. */
#pragma once

#include "jepsen/sim/checks/ledger.h"

typedef struct HeldPin {
    uint64_t id; /* 0: none */
    Machine *machine;
    uint64_t run;
    CommitId view;
    bool was_newest; /* on its node, when it was taken */
    Micros begun_us; /* neither was before this */
    Micros used_us;
} HeldPin;

/* All zeros at first. Each client keeps its own up to date. */
typedef struct HeldPins {
    HeldPin of_client[CLIENTS_MAX]; /* by session, from 1 */
} HeldPins;

/* Whether its node is still bound to keep it. */
bool held_pin_is_good(const HeldPin *pin);
/* Fails if the new horizon passes a pin that the leader must have known of. */
void held_pins_check_horizon(const HeldPins *pins, const Ledger *ledger, CommitId horizon);
