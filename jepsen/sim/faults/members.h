/* An operator who changes the membership and wipes disks at any moment, but never so that a
 * majority of the data directories is gone. */
#pragma once

#include "jepsen/sim/machine/machine.h"

/* Whether the voters are all there, and will go on having a majority without any one node. */
bool members_can_spare_one(World *world);
/* Empties its directory, by a wipe or a repair. False if that would not be safe. */
bool members_try_wipe(Machine *machine, Micros downtime_us);
/* Asks this machine to add, promote, move or remove a member. */
void members_try_change(Machine *asked);
