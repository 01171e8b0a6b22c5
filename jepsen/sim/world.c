#include "jepsen/sim/world.h"

#include "wal/base/memory.h"

static void print_machines(const Event *event)
{
    World *world = event->part;

    EACH_MACHINE(machine, world->machines)
    {
        machine_print(machine);
    }
}

static void build_checks(World *world)
{
    world->errands = (Errands){.sim = &world->sim};
    model_init(&world->model, &world->sim);
    ledger_init(&world->ledger, &world->sim, world->machines);
    world->refill = (Refill){.ledger = &world->ledger};
    world->observer = (Observer){.errands = &world->errands,
                                 .model = &world->model,
                                 .ledger = &world->ledger,
                                 .pins = &world->pins,
                                 .refill = &world->refill};
    world->verdicts = (Verdicts){.sim = &world->sim,
                                 .errands = &world->errands,
                                 .model = &world->model,
                                 .ledger = &world->ledger,
                                 .pins = &world->pins};
}

static void build_cluster(World *world)
{
    network_init(&world->network, world->machines, &world->observer, &world->refill);
    listeners_init(&world->listeners, &world->sim, &world->model);
    cluster_init(&world->cluster, world->machines, &world->observer, &world->network,
                 &world->listeners);
}

static void build_clients(World *world)
{
    world->clients = (Clients){.sim = &world->sim,
                               .machines = world->machines,
                               .errands = &world->errands,
                               .model = &world->model,
                               .ledger = &world->ledger,
                               .pins = &world->pins,
                               .verdicts = &world->verdicts,
                               .listeners = &world->listeners};
}

static void build_faults(World *world)
{
    world->members = (Members){.sim = &world->sim,
                               .machines = world->machines,
                               .errands = &world->errands,
                               .ledger = &world->ledger,
                               .refill = &world->refill,
                               .cluster = &world->cluster,
                               .clients = &world->clients};
    world->rollback = (Rollback){.sim = &world->sim,
                                 .machines = world->machines,
                                 .ledger = &world->ledger,
                                 .refill = &world->refill,
                                 .cluster = &world->cluster,
                                 .members = &world->members};
    world->faults = (Faults){.sim = &world->sim,
                             .machines = world->machines,
                             .ledger = &world->ledger,
                             .network = &world->network,
                             .cluster = &world->cluster,
                             .clients = &world->clients,
                             .members = &world->members,
                             .rollback = &world->rollback};
    world->ambush = (Ambush){.sim = &world->sim,
                             .ledger = &world->ledger,
                             .refill = &world->refill,
                             .network = &world->network,
                             .clients = &world->clients,
                             .rollback = &world->rollback,
                             .faults = &world->faults};
}

World *world_create(uint64_t seed, const Plan *plan, Tally *tally, bool tracing)
{
    World *world = NEW(World);

    sim_init(&world->sim, seed, plan, tally, tracing);
    for (MemberId id = 1; id <= MACHINES_MAX; id++) {
        machine_init(&world->machines[id - 1], &world->sim, id);
    }
    world->sim.epilogue = (Event){print_machines, world};
    build_checks(world);
    build_cluster(world);
    build_clients(world);
    build_faults(world);
    return world;
}

/* Replicas answer their calls as they close, so the clients' sendings outlast the cluster. */
void world_destroy(World *world)
{
    rollback_free(&world->rollback);
    cluster_free(&world->cluster);
    clients_free(&world->clients);
    observer_free(&world->observer);
    ledger_free(&world->ledger);
    model_free(&world->model);
    errands_free(&world->errands);
    EACH_MACHINE(machine, world->machines)
    {
        machine_free(machine);
    }
    sim_free(&world->sim);
    free(world);
}

static void step(World *world)
{
    sim_run_next(&world->sim);

    Sending *replied = listeners_take_replied(&world->listeners);
    if (replied != NULL) {
        clients_receive(&world->clients, replied);
    }
}

void world_run_for(World *world, Micros duration_us)
{
    for (Micros end_us = world->sim.now_us + duration_us; world->sim.now_us < end_us;) {
        step(world);
    }
}

void world_await(World *world, bool (*is_reached)(World *world, void *subject), void *subject,
                 const char *goal)
{
    const Sim *sim = &world->sim;

    world->network.shipped_bytes = 0;
    for (Micros end_us = sim->now_us + PATIENCE_US; !is_reached(world, subject);) {
        uint64_t shipped_bytes = world->network.shipped_bytes;

        REQUIRE(sim, sim->now_us < end_us, "no progress: waited in vain for %s", goal);
        step(world);
        if (world->network.shipped_bytes > shipped_bytes) {
            end_us = sim->now_us + PATIENCE_US;
        }
    }
}
