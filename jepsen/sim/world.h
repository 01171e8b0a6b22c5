/* A whole cluster, its clients and its surroundings, on one thread. It owns every part, and gives
 * each the parts below it that it uses. */
#pragma once

#include "jepsen/sim/checks/observer.h"
#include "jepsen/sim/checks/verdict.h"
#include "jepsen/sim/clients/clients.h"
#include "jepsen/sim/cluster/cluster.h"
#include "jepsen/sim/faults/ambush.h"
#include "jepsen/sim/faults/faults.h"

#define PATIENCE_US (40 * SECOND_US)

/* From the bottom layer up. */
typedef struct World {
    Sim sim;
    Machine machines[MACHINES_MAX];

    Errands errands;
    Model model;

    Ledger ledger;
    HeldPins pins;
    Refill refill;
    Observer observer;
    Verdicts verdicts;

    Network network;
    Listeners listeners;
    Cluster cluster;

    Clients clients;

    Members members;
    Rollback rollback;
    Faults faults;
    Ambush ambush;
} World;

/* Its members start with the first event. With no plan, the seed draws one. */
World *world_create(uint64_t seed, const Plan *plan, Tally *tally, bool tracing);
void world_destroy(World *world);

static inline Machine *world_machine(World *world, MemberId id)
{
    return machine_with_id(world->machines, id);
}

static inline Process *world_process(World *world, const Machine *machine)
{
    return cluster_process(&world->cluster, machine);
}

void world_run_for(World *world, Micros duration_us);
/* Fails unless the goal is reached in time. A long checkpoint on a slow disk may need more, so the
 * time starts again while one gets further than any before it. Sending one again gains nothing. */
void world_await(World *world, bool (*is_reached)(World *world, void *subject), void *subject,
                 const char *goal);
