#include "jepsen/sim/run.h"

#include "jepsen/sim/checks/audit.h"
#include "jepsen/sim/faults/faults.h"
#include "jepsen/sim/faults/members.h"
#include "jepsen/sim/faults/upgrade.h"
#include "jepsen/sim/idle.h"

#define TRIES_MAX 30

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
           witness->horizon == world->model.horizon && witness->format == world->model.format;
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
    return leases_count(&model->leases) == 0 && model->format == FORMAT_NEWEST;
}

static bool succeeds(Errand errand, Machine *machine)
{
    const Sending *sending = run_errand(errand, machine);

    return sending->answered && sending->status == STATUS_OK;
}

static bool serves(Machine *machine)
{
    /* A deletion goes through even at the memory quota. */
    Errand write = {.kind = ERRAND_DELETE,
                    .session = RUN_SESSION,
                    .timeout_ms = 1000,
                    .edits = {{WRITE_DELETE, span_of(0)}},
                    .edit_count = 1};
    Errand read = {.kind = ERRAND_SCAN, .timeout_ms = 1000, .keys = {0, KEYS}};

    return succeeds(write, machine) && succeeds(read, machine);
}

/* Waits until every member but `spared` has taken a write and a read, or until any has. */
static void await_service(World *world, const Machine *spared, bool of_any)
{
    bool served[MACHINES_MAX] = {0};

    for (size_t tries = 1;; tries++) {
        const Machine *failing = NULL;

        EACH_MACHINE(machine, world)
        {
            if (machine == spared || !ledger_knows(machine) || served[machine->id - 1]) {
                continue;
            }
            served[machine->id - 1] = serves(machine);
            if (served[machine->id - 1] && of_any) {
                return;
            }
            failing = served[machine->id - 1] ? failing : machine;
        }
        if (failing == NULL) {
            return;
        }
        REQUIRE(world, tries < TRIES_MAX, "no progress: node %u serves no write or no read",
                failing->id);
        world_run_for(world, 300 * MILLISECOND_US);
    }
}

/* One node's fault, on top of whatever the storm has left, must not stop the others. */
static void run_with_lasting_fault(World *world)
{
    bool partial;
    const Machine *faulty = faults_linger(world, &partial);

    world_run_for(world, roll_skewed(&world->dice, 4 * SECOND_US));
    await_service(world, partial ? NULL : faulty, partial);
    world_count(world, "run: service despite a lasting fault");
    faults_heal(world);
}

/* A copy that is left from the storm goes back, while the node's peers are silent for a time. */
static void run_with_old_disk(World *world)
{
    Micros silence_us = roll(&world->dice, 6 * world->plan.settings.election_ms * MILLISECOND_US);

    EACH_MACHINE(machine, world)
    {
        if (rollback_try(machine, 0)) {
            network_isolate(machine, world->now_us + silence_us);
            run_to_convergence(world);
        }
    }
}

void run_to_convergence(World *world)
{
    world_await(world, members_are_level, NULL, "the members to become level");
    await_service(world, NULL, false);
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
    upgrade_start(world);
    world_run_for(world, storm_us);
    faults_heal(world);
    if (members_can_spare_one(world) && one_in(&world->dice, 2)) {
        run_with_lasting_fault(world);
    }
    world_run_for(world, storm_us / 8);
    world->clients.working = false;
    run_to_convergence(world);
    run_with_old_disk(world);
    if (one_in(&world->dice, 4)) {
        idle_run(world);
    }
    upgrade_lift_holds(world);
    world_await(world, chores_are_done, NULL, "leases to end, indexes to be built, and format 2");
    world_await(world, members_are_level, NULL, "the members to end level");
    world_await(world, calls_are_answered, NULL, "every request to be answered");
    if (one_in(&world->dice, 4)) {
        faults_black_out(world, 0);
        run_to_convergence(world);
    }
    uint64_t fingerprint = world->fingerprint;
    TRACE(world, "the fingerprint of all messages and replies is %016" PRIx64, fingerprint);
    world_destroy(world);
    return fingerprint;
}
