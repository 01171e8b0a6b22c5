/* A seed's run, and the steps that scripted runs share with it. */
#pragma once

#include "jepsen/sim/world.h"

/* For the writes that no client makes. */
#define RUN_SESSION (CLIENTS_MAX + 1)

/* Faults and clients, then healing, then progress and convergence. Returns its fingerprint. */
uint64_t run_seed(uint64_t seed, Tally *tally, bool tracing);

/* Sends the errand once, and waits for the reply or the end of that process. */
Sending *run_errand(Errand errand, Machine *machine);
/* It runs as a member, knows the leader, and has all that is committed and nothing else. */
bool run_is_level(const Machine *machine);
/* Writes through every member, waits until all are level, and checks all that they retain. */
void run_to_convergence(World *world);
