/* The steps that a seed's run shares with scripted ones. Each lets the world run until it is done.
 */
#pragma once

#include "jepsen/sim/world.h"

/* For the writes that no client makes. */
#define STEPS_SESSION (CLIENTS_MAX + 1)

/* Sends the errand once, and waits for the reply or the end of that process. */
Sending *steps_ask(World *world, Errand errand, Machine *machine);

/* It runs as a member, knows the leader, and has all that is committed and nothing else. */
bool steps_is_level(World *world, const Machine *machine);
/* Waits until every member is level. */
void steps_await_level(World *world, const char *goal);
/* Waits until every member but `spared` has taken a write and a read, or until any has. */
void steps_await_service(World *world, const Machine *spared, bool of_any);
/* Writes through every member, waits until all are level, and checks all that they retain. */
void steps_converge(World *world);
