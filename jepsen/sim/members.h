/* An operator who changes the membership and wipes disks at any moment, but never so that a
 * majority of the data directories is gone. */
#pragma once

#include "jepsen/sim/machine.h"

/* False if it would not be safe. */
bool members_try_wipe(Machine *machine, Micros downtime_us);
/* Asks this machine to add, promote, move or remove a member. */
void members_try_change(Machine *asked);
