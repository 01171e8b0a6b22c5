/* Worlds in which a test decides what happens. All the checks of a seed's run apply. */
#pragma once

#include "jepsen/sim/run.h"

#include <setjmp.h>
#include <stdarg.h>

#include <cmocka.h>

/* Sanitizers make a run many times slower, so the long tests then take one case in so many. */
#ifdef __SANITIZE_ADDRESS__
#define STRIDE 13
#else
#define STRIDE 1
#endif

/* A failure in it fails the test. `world->tally` counts for it alone. SIM_TRACE=1 prints a trace.
 */
World *script_world(uint64_t seed, const Plan *plan);

typedef struct Stage {
    World *world;
    Machine *a;
    Machine *b;
    Machine *c;
} Stage;

/* Three level nodes, of which A leads. */
Stage script_stage(uint64_t seed, const Plan *plan);
void script_filter(World *world, bool (*filter)(World *, const Parcel *), void *state);
/* A filter that lets all but entries through. */
bool script_lose_entries(World *world, const Parcel *parcel);

Errand script_put(size_t key, uint64_t number, size_t padding);
/* Sends it, and does not wait. */
Sending *script_send(Errand errand, Machine *machine);
/* Sends it, and requires success. */
void script_do(Errand errand, Machine *machine);

/* Conditions for world_await, whose subject is a machine. */
bool script_leads(World *world, void *machine);
/* It leads, and has committed in its term. */
bool script_is_established(World *world, void *machine);
/* It follows or leads, and has all that is committed and nothing else. */
bool script_is_level(World *world, void *machine);

Machine *script_await_leader(World *world);
void script_make_leader(Machine *machine);
/* The leader writes, and drops the log that a follower which is cut off would need. */
void script_outrun(Machine *leader);

const RaftState *script_state(const Machine *machine);
const Cell *script_newest_cell(const World *world, size_t key);
