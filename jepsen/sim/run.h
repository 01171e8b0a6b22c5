/* A seed's run. */
#pragma once

#include "jepsen/sim/base/tally.h"

/* Faults and clients, then healing, then progress and convergence. Returns its fingerprint. */
uint64_t run_seed(uint64_t seed, Tally *tally, bool tracing);
