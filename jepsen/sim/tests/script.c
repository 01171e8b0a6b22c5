#include "jepsen/sim/tests/script.h"

#include <stdlib.h>

static void fail_test(void)
{
    fail();
}

World *script_world(uint64_t seed, const Plan *plan)
{
    static Tally tally;

    tally = (Tally){0};
    world_on_failure(fail_test);
    return world_create(seed, plan, &tally, getenv("SIM_TRACE") != NULL);
}

Stage script_stage(uint64_t seed, const Plan *plan)
{
    World *world = script_world(seed, plan);
    Stage stage = {world, &world->machines[0], &world->machines[1], &world->machines[2]};

    script_make_leader(stage.a);
    run_to_convergence(world);
    return stage;
}

void script_filter(World *world, bool (*filter)(World *, const Parcel *), void *state)
{
    world->network.filter = filter;
    world->network.filter_state = state;
}

bool script_lose_entries(World *world, const Parcel *parcel)
{
    (void)world;
    return parcel->raft.entries.count == 0;
}

Errand script_put(size_t key, uint64_t number, size_t padding)
{
    return (Errand){.kind = ERRAND_PUT,
                    .timeout_ms = 5000,
                    .edits = {{WRITE_PUT, span_of(key), number, padding}},
                    .edit_count = 1};
}

Sending *script_send(Errand errand, Machine *machine)
{
    return clients_send(clients_add_errand(machine->world, errand), machine);
}

void script_do(Errand errand, Machine *machine)
{
    errand.timeout_ms = 5000;
    const Sending *sending = run_errand(errand, machine);

    assert_true(sending->answered);
    assert_string_equal(status_name(sending->status), "ok");
}

const RaftState *script_state(const Machine *machine)
{
    return &ledger_witness(machine)->state;
}

bool script_leads(World *world, void *machine)
{
    return ledger_leader(world) == machine;
}

bool script_is_established(World *world, void *machine)
{
    return script_leads(world, machine) && script_state(machine)->may_change_membership;
}

bool script_is_level(World *world, void *machine)
{
    (void)world;
    return run_is_level(machine);
}

static bool has_leader(World *world, void *unused)
{
    (void)unused;
    return ledger_leader(world) != NULL && script_is_established(world, ledger_leader(world));
}

Machine *script_await_leader(World *world)
{
    world_await(world, has_leader, NULL, "a leader");
    return ledger_leader(world);
}

void script_make_leader(Machine *machine)
{
    World *world = machine->world;

    run_to_convergence(world);
    if (script_await_leader(world) != machine) {
        script_do((Errand){.kind = ERRAND_TRANSFER, .member = machine->id}, ledger_leader(world));
        world_await(world, script_is_established, machine, "the new leader");
    }
}

void script_outrun(Machine *leader)
{
    LogIndex reach = leader->world->ledger.committed;

    /* The leader keeps its log for as long as it takes a follower for reachable. */
    world_run_for(leader->world, SECOND_US);
    script_do(script_put(KEYS - 2, 0, 0), leader);
    script_do((Errand){.kind = ERRAND_CHECKPOINT}, leader);
    world_run_for(leader->world, 100 * MILLISECOND_US);
    assert_true(script_state(leader)->base > reach);
}

const Cell *script_newest_cell(const World *world, size_t key)
{
    return &model_at(&world->model, model_newest(&world->model))->cells[key];
}
