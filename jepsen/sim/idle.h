/* A stretch with no requests but for leases, in which leaders change again and again. */
#pragma once

#include "jepsen/sim/world.h"

/* Grants leases, renews some for a while, and returns when all have ended. The members are level,
 * and no fault is in force. */
void idle_run(World *world);
