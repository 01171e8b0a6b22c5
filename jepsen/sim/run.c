#include "jepsen/sim/run.h"

#include "jepsen/sim/faults/upgrade.h"
#include "jepsen/sim/idle.h"
#include "jepsen/sim/steps.h"

static bool calls_are_answered(World *world, void *unused)
{
    (void)unused;
    EACH_MACHINE(machine, world->machines)
    {
        if (listeners_calls(&world->listeners, machine)->count > 0) {
            return false;
        }
    }
    return true;
}

static bool upkeep_is_done(World *world, void *unused)
{
    const Model *model = &world->model;
    const Snapshot *newest = model_at(model, model_newest(model));

    (void)unused;
    for (IndexName index = 0; index < INDEX_NAMES; index++) {
        if (newest->indexes[index].exists && newest->indexes[index].ready == 0) {
            return false;
        }
    }
    return leases_count(&model->leases) == 0 && model->format == FORMAT_NEWEST;
}

/* One node's fault, on top of whatever the storm has left, must not stop the others. */
static void run_with_lasting_fault(World *world)
{
    bool partial;
    const Machine *faulty = faults_linger(&world->faults, &partial);

    world_run_for(world, roll_skewed(&world->sim.dice, 4 * SECOND_US));
    steps_await_service(world, partial ? NULL : faulty, partial);
    sim_count(&world->sim, "run: service despite a lasting fault");
    faults_heal(&world->faults);
}

/* A copy that is left from the storm goes back, while the node's peers are silent for a time. */
static void run_with_old_disk(World *world)
{
    Micros silence_us = roll(&world->sim.dice, 6 * sim_election_us(&world->sim));

    EACH_MACHINE(machine, world->machines)
    {
        if (rollback_try(&world->rollback, machine, 0)) {
            network_isolate(&world->network, machine, world->sim.now_us + silence_us);
            steps_converge(world);
        }
    }
}

uint64_t run_seed(uint64_t seed, Tally *tally, bool tracing)
{
    World *world = world_create(seed, NULL, tally, tracing);
    Micros storm_us = world->sim.plan.storm_us;

    clients_start(&world->clients);
    ambush_start(&world->ambush);
    faults_start(&world->faults);
    upgrade_start(&world->cluster);
    world_run_for(world, storm_us);
    faults_heal(&world->faults);
    if (members_can_spare_one(&world->members) && one_in(&world->sim.dice, 2)) {
        run_with_lasting_fault(world);
    }
    world_run_for(world, storm_us / 8);
    clients_stop(&world->clients);
    steps_converge(world);
    run_with_old_disk(world);
    if (one_in(&world->sim.dice, 4)) {
        idle_run(world);
    }
    upgrade_lift_holds(&world->cluster);
    world_await(world, upkeep_is_done, NULL, "leases to end, indexes to be built, and format 2");
    steps_await_level(world, "the members to end level");
    world_await(world, calls_are_answered, NULL, "every request to be answered");
    if (one_in(&world->sim.dice, 4)) {
        faults_black_out(&world->faults, 0);
        steps_converge(world);
    }
    uint64_t fingerprint = world->sim.fingerprint;
    TRACE(&world->sim, "the fingerprint of all messages and replies is %016" PRIx64, fingerprint);
    world_destroy(world);
    return fingerprint;
}
