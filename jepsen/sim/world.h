/* A whole cluster, its clients and its surroundings, on one thread. Time moves from event to event,
 * and all chance comes from one seed. */
#pragma once

#include "jepsen/sim/base/tally.h"
#include "jepsen/sim/checks/ledger.h"
#include "jepsen/sim/checks/rounds.h"
#include "jepsen/sim/clients/clients.h"
#include "jepsen/sim/cluster/network.h"
#include "jepsen/sim/faults/rollback.h"
#include "jepsen/sim/machine/machine.h"
#include "jepsen/sim/model/model.h"

#include <inttypes.h>

#define PATIENCE_US (40 * SECOND_US)

struct World {
    uint64_t seed;
    Dice dice;
    Plan plan;
    Tally *tally;
    bool tracing;
    uint64_t fingerprint; /* of every message and reply, and its time */

    Micros now_us;
    Buffer agenda; /* a heap of events */
    uint64_t scheduled;
    Micros troubled_until_us; /* from here on, no fault that has begun is in force */
    bool healed;
    /* A script has made the cluster lose a commit. No one history is left to check against, and
     * a node may stop as contradicted, for good. */
    bool forked;
    uint64_t shipped_bytes; /* the furthest that a checkpoint has got, in this wait */

    Machine machines[MACHINES_MAX];
    Network network;
    Clients clients;
    Ledger ledger;
    Rollback rollback;
    Rounds rounds;
    Model model;
};

#define EACH_MACHINE(machine, world)                                                            \
    for (Machine * (machine) = (world)->machines; (machine) < (world)->machines + MACHINES_MAX; \
         (machine)++)

/* Its members have started, and have yet to meet. With no plan, the seed draws one. */
World *world_create(uint64_t seed, const Plan *plan, Tally *tally, bool tracing);
void world_destroy(World *world);

Machine *world_machine(World *world, MemberId id);

void world_run_for(World *world, Micros duration_us);
/* Fails unless the goal is reached in time. A long checkpoint on a slow disk may need more, so the
 * time starts again while one gets further than any before it. Sending one again gains nothing. */
void world_await(World *world, bool (*is_reached)(World *world, void *subject), void *subject,
                 const char *goal);

/* Whether the fastest clock can have measured that much since then. */
bool world_may_have_passed(const World *world, Millis duration_ms, Micros since_us);

void world_note(World *world, Bytes seen);
void world_note_trouble(World *world, Micros until_us);

static inline void world_count(World *world, const char *name)
{
    tally_add(world->tally, name, 1);
}

void world_print(const World *world, const char *format, ...) PRINTF_LIKE(2, 3);
#define TRACE(world, ...) ((world)->tracing ? world_print((world), __VA_ARGS__) : (void)0)

/* Says what went wrong, with the seed, and ends the process. */
_Noreturn void world_fail(const World *world, const char *format, ...) PRINTF_LIKE(2, 3);
#define REQUIRE(world, condition, ...) ((condition) ? (void)0 : world_fail((world), __VA_ARGS__))
/* Lets a test framework end just the test instead. */
void world_on_failure(void (*end_test)(void));
