#include "jepsen/sim/tests/script.h"

#include "jepsen/sim/probe.h"

#include <stdlib.h>

static void fail_test(void)
{
    fail();
}

void script_catch_failures(void)
{
    sim_on_failure(fail_test);
}

World *script_world(uint64_t seed, const Plan *plan)
{
    static Tally tally;

    tally = (Tally){0};
    script_catch_failures();
    return world_create(seed, plan, &tally, getenv("SIM_TRACE") != NULL);
}

Stage script_empty_stage(uint64_t seed, const Plan *plan)
{
    World *world = script_world(seed, plan);

    return (Stage){world, &world->machines[0], &world->machines[1], &world->machines[2]};
}

Stage script_stage(uint64_t seed, const Plan *plan)
{
    Stage stage = script_empty_stage(seed, plan);

    script_make_leader(stage.world, stage.a);
    steps_converge(stage.world);
    return stage;
}

bool script_lose_entries(void *state, const Parcel *parcel)
{
    (void)state;
    return parcel->raft.entries.count == 0;
}

bool script_let_one_stand(void *machine, const Parcel *parcel)
{
    return parcel->peer.kind != PEER_RAFT || parcel->raft.kind != RAFT_PRE_VOTE ||
           parcel->from == machine;
}

Errand script_put(size_t key, uint64_t number, size_t padding)
{
    return (Errand){.kind = ERRAND_PUT,
                    .timeout_ms = 5000,
                    .edits = {{WRITE_PUT, span_of(key), number, padding}},
                    .edit_count = 1};
}

Errand script_long_commit(size_t writes)
{
    Errand errand = script_put(0, 1, 0);

    errand.kind = ERRAND_COMMIT;
    errand.echoes = writes;
    return errand;
}

Errand script_removal_of(const Machine *machine)
{
    return (Errand){.kind = ERRAND_MEMBER_REMOVE, .timeout_ms = 5000, .member = machine->id};
}

Sending *script_send(World *world, Errand errand, Machine *machine)
{
    return clients_send(&world->clients, errand, machine);
}

void script_do(World *world, Errand errand, Machine *machine)
{
    errand.timeout_ms = 5000;
    const Sending *sending = steps_ask(world, errand, machine);

    assert_true(sending->answered);
    assert_string_equal(status_name(sending->status), "ok");
}

const RaftState *script_state(World *world, const Machine *machine)
{
    return &ledger_witness(&world->ledger, machine)->state;
}

bool script_leads(World *world, void *machine)
{
    return ledger_leader(&world->ledger) == machine;
}

bool script_is_established(World *world, void *machine)
{
    return script_leads(world, machine) && script_state(world, machine)->may_change_membership;
}

bool script_is_level(World *world, void *machine)
{
    return steps_is_level(world, machine);
}

static bool has_leader(World *world, void *unused)
{
    (void)unused;
    return ledger_leader(&world->ledger) != NULL &&
           script_is_established(world, ledger_leader(&world->ledger));
}

Machine *script_await_leader(World *world)
{
    world_await(world, has_leader, NULL, "a leader");
    return ledger_leader(&world->ledger);
}

void script_make_leader(World *world, Machine *machine)
{
    steps_converge(world);
    if (script_await_leader(world) != machine) {
        script_do(world, (Errand){.kind = ERRAND_TRANSFER, .member = machine->id},
                  ledger_leader(&world->ledger));
        world_await(world, script_is_established, machine, "the new leader");
    }
}

void script_outrun(World *world, Machine *leader)
{
    LogIndex reach = world->ledger.committed;

    /* The leader keeps its log for as long as it takes a follower for reachable. */
    world_run_for(world, SECOND_US);
    script_do(world, script_put(KEYS - 2, 0, 0), leader);
    script_do(world, (Errand){.kind = ERRAND_CHECKPOINT}, leader);
    world_run_for(world, 100 * MILLISECOND_US);
    assert_true(script_state(world, leader)->base > reach);
}

size_t script_voters_known_to(const Machine *machine)
{
    return membership_voters(raft_membership(probe_raft(machine->replica)));
}

const Cell *script_newest_cell(const World *world, size_t key)
{
    return &model_at(&world->model, model_newest(&world->model))->cells[key];
}
