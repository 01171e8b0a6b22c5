/* Worlds in which a test decides what happens. All the checks of a seed's run apply. */
#pragma once

#include "jepsen/sim/steps.h"

#include <setjmp.h>
#include <stdarg.h>

#include <cmocka.h>

/* Sanitizers make a run many times slower, so the long tests then take one case in so many. */
#ifdef __SANITIZE_ADDRESS__
#define STRIDE 13
#else
#define STRIDE 1
#endif

/* From now on a run that fails ends just its test. */
void script_catch_failures(void);

/* A failure in it fails the test. `world->sim.tally` counts for it alone. SIM_TRACE=1 prints a
 * trace.
 */
World *script_world(uint64_t seed, const Plan *plan);

typedef struct Stage {
    World *world;
    Machine *a;
    Machine *b;
    Machine *c;
} Stage;

/* Its machines have yet to start. */
Stage script_empty_stage(uint64_t seed, const Plan *plan);
/* Three level nodes, of which A leads. */
Stage script_stage(uint64_t seed, const Plan *plan);
/* A filter that lets all but entries through. */
bool script_lose_entries(void *state, const Parcel *parcel);
/* A filter that lets no machine but the one that is its state stand for election. */
bool script_let_one_stand(void *machine, const Parcel *parcel);

Errand script_put(size_t key, uint64_t number, size_t padding);
/* One that takes a node many turns to stage. */
Errand script_long_commit(size_t writes);
Errand script_removal_of(const Machine *machine);
/* Sends it, and does not wait. */
Sending *script_send(World *world, Errand errand, Machine *machine);
/* Sends it, and requires success. */
void script_do(World *world, Errand errand, Machine *machine);

/* Conditions for world_await, whose subject is a machine. */
bool script_leads(World *world, void *machine);
/* It leads, and has committed in its term. */
bool script_is_established(World *world, void *machine);
/* It follows or leads, and has all that is committed and nothing else. */
bool script_is_level(World *world, void *machine);

Machine *script_await_leader(World *world);
void script_make_leader(World *world, Machine *machine);
/* The leader writes, and drops the log that a follower which is cut off would need. */
void script_outrun(World *world, Machine *leader);

const RaftState *script_state(World *world, const Machine *machine);
size_t script_voters_known_to(const Machine *machine);
const Cell *script_newest_cell(const World *world, size_t key);
