#include "jepsen/sim/run.h"

#include "jepsen/sim/audit.h"
#include "jepsen/sim/faults.h"

#define TRIES_MAX 20

static bool has_ended(World *world, void *subject)
{
    const Sending *sending = subject;

    (void)world;
    return sending->answered || !machine_is_up(sending->machine) ||
           (sending->run != 0 && sending->run != sending->machine->run);
}

Sending *run_errand(Errand errand, Machine *machine)
{
    Sending *sending = clients_send(clients_add_errand(machine->world, errand), machine);

    world_await(machine->world, has_ended, sending, "a reply");
    return sending;
}

bool run_is_level(const Machine *machine)
{
    const World *world = machine->world;
    const Witness *witness = ledger_witness(machine);
    const Member *member = membership_find_id(&world->ledger.membership, machine->id);

    return machine_is_up(machine) && !machine->stopping && !machine->drive.sync_failed &&
           ledger_knows(machine) &&
           (member->voter || (!member->promote && !machine->is_owed_vote)) &&
           witness->state.leader != 0 && witness->state.durable == world->ledger.committed &&
           witness->state.last == world->ledger.committed &&
           witness->published == model_newest(&world->model) &&
           witness->horizon == world->model.horizon;
}

static bool members_are_level(World *world, void *unused)
{
    const Membership *membership = &world->ledger.membership;

    (void)unused;
    for (size_t i = 0; i < membership->count; i++) {
        if (!run_is_level(world_machine(world, membership->members[i].id))) {
            return false;
        }
    }
    return true;
}

static bool calls_are_answered(World *world, void *unused)
{
    (void)unused;
    EACH_MACHINE(machine, world)
    {
        if (machine->call_count > 0) {
            return false;
        }
    }
    return true;
}

static bool chores_are_done(World *world, void *unused)
{
    const Model *model = &world->model;
    const Snapshot *newest = model_at(model, model_newest(model));

    (void)unused;
    for (IndexName index = 0; index < INDEX_NAMES; index++) {
        if (newest->indexes[index].exists && newest->indexes[index].ready == 0) {
            return false;
        }
    }
    return model->live_leases == 0;
}

/* A removal that was asked for earlier may still take the node away. */
static void insist(Errand errand, Machine *machine, const char *goal)
{
    World *world = machine->world;

    errand.timeout_ms = 1000;
    for (size_t i = 0; i < TRIES_MAX && ledger_knows(machine); i++) {
        const Sending *sending = run_errand(errand, machine);

        if (sending->answered && sending->status == STATUS_OK) {
            return;
        }
        world_run_for(world, 100 * MILLISECOND_US);
    }
    REQUIRE(world, !ledger_knows(machine), "no progress: node %u cannot %s", machine->id, goal);
}

void run_to_convergence(World *world)
{
    /* A deletion goes through even at the memory quota. */
    Errand write = {.kind = ERRAND_DELETE,
                    .session = CLIENTS_MAX + 1,
                    .edits = {{WRITE_DELETE, span_of(0)}},
                    .edit_count = 1};
    Errand read = {.kind = ERRAND_SCAN, .keys = {0, KEYS}};

    world_await(world, members_are_level, NULL, "the members to become level");
    EACH_MACHINE(machine, world)
    {
        insist(write, machine, "write");
        insist(read, machine, "read");
    }
    world_await(world, members_are_level, NULL, "the members to become level again");
    EACH_MACHINE(machine, world)
    {
        if (ledger_knows(machine)) {
            audit_all_views(machine);
        }
    }
}

uint64_t run_seed(uint64_t seed, Tally *tally, bool tracing)
{
    World *world = world_create(seed, NULL, tally, tracing);
    Micros storm_us = world->plan.storm_us;

    clients_start(world);
    faults_start(world);
    world_run_for(world, storm_us);
    faults_heal(world);
    world_run_for(world, storm_us / 8);
    world->clients.working = false;
    run_to_convergence(world);
    world_await(world, chores_are_done, NULL, "leases to expire and indexes to be built");
    world_await(world, calls_are_answered, NULL, "every request to be answered");
    if (one_in(&world->dice, 4)) {
        faults_black_out(world, 0);
        run_to_convergence(world);
    }
    uint64_t fingerprint = world->fingerprint;
    world_destroy(world);
    return fingerprint;
}
