/* The plan's faults, at random times and places. */
#pragma once

#include "jepsen/sim/machine/machine.h"

void faults_start(World *world);
/* May pause the machine now, for long enough that it is deposed. */
void faults_interrupt(Machine *machine);
/* Ends every fault, and lets no more begin. */
void faults_heal(World *world);
/* Gives one node a fault that lasts until faults_heal, and returns it. With `*partial`, it may
 * still lead some of the others and not all. */
Machine *faults_linger(World *world, bool *partial);
/* Every machine loses power at the same moment. */
void faults_black_out(World *world, Micros downtime_us);
