#include "jepsen/sim/steps.h"

#include "jepsen/sim/checks/audit.h"

#define TRIES_MAX 30

static bool has_ended(World *world, void *subject)
{
    const Sending *sending = subject;

    (void)world;
    return sending->answered || !machine_is_up(sending->machine) ||
           (sending->run != 0 && sending->run != sending->machine->run);
}

Sending *steps_ask(World *world, Errand errand, Machine *machine)
{
    Sending *sending = clients_send(&world->clients, errand, machine);

    world_await(world, has_ended, sending, "a reply");
    return sending;
}

bool steps_is_level(World *world, const Machine *machine)
{
    const Witness *witness = ledger_witness(&world->ledger, machine);
    const Member *member = membership_find_id(&world->ledger.membership, machine->id);

    return machine_is_up(machine) && !machine->stopping &&
           !world_process(world, machine)->drive.sync_failed &&
           ledger_knows(&world->ledger, machine) &&
           (member->voter || (!member->promote && !members_owe_vote(&world->members, machine))) &&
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
        if (!steps_is_level(world, world_machine(world, membership->members[i].id))) {
            return false;
        }
    }
    return true;
}

void steps_await_level(World *world, const char *goal)
{
    world_await(world, members_are_level, NULL, goal);
}

static bool succeeds(World *world, Errand errand, Machine *machine)
{
    const Sending *sending = steps_ask(world, errand, machine);

    return sending->answered && sending->status == STATUS_OK;
}

static bool serves(World *world, Machine *machine)
{
    /* A deletion goes through even at the memory quota. */
    Errand write = {.kind = ERRAND_DELETE,
                    .session = STEPS_SESSION,
                    .timeout_ms = 1000,
                    .edits = {{WRITE_DELETE, span_of(0)}},
                    .edit_count = 1};
    Errand read = {.kind = ERRAND_SCAN, .timeout_ms = 1000, .keys = {0, KEYS}};

    return succeeds(world, write, machine) && succeeds(world, read, machine);
}

void steps_await_service(World *world, const Machine *spared, bool of_any)
{
    bool served[MACHINES_MAX] = {0};

    for (size_t tries = 1;; tries++) {
        const Machine *failing = NULL;

        EACH_MACHINE(machine, world->machines)
        {
            if (machine == spared || !ledger_knows(&world->ledger, machine) ||
                served[machine->id - 1]) {
                continue;
            }
            served[machine->id - 1] = serves(world, machine);
            if (served[machine->id - 1] && of_any) {
                return;
            }
            failing = served[machine->id - 1] ? failing : machine;
        }
        if (failing == NULL) {
            return;
        }
        REQUIRE(&world->sim, tries < TRIES_MAX, "no progress: node %u serves no write or no read",
                failing->id);
        world_run_for(world, 300 * MILLISECOND_US);
    }
}

void steps_converge(World *world)
{
    steps_await_level(world, "the members to become level");
    steps_await_service(world, NULL, false);
    steps_await_level(world, "the members to become level again");
    EACH_MACHINE(machine, world->machines)
    {
        if (ledger_knows(&world->ledger, machine)) {
            audit_all_views(&world->model, machine);
        }
    }
}
