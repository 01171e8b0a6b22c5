/* The raise to format 2, and the leases' deadlines that it takes out of the versioned data. */
#include "jepsen/sim/faults/upgrade.h"
#include "jepsen/sim/probe.h"
#include "jepsen/sim/tests/script.h"

#define HOUR_MS 3600000
#define MANY_LEASES 300
#define SEVERAL_TURNS_OF_LEASES 3000
#define SOME_PUTS 20

static Errand grant_of(Millis ttl_ms)
{
    return (Errand){.kind = ERRAND_LEASE_GRANT, .session = 1, .timeout_ms = 5000, .ttl_ms = ttl_ms};
}

/* Returns the errand that renews it. */
static Errand grant_lease(World *world, Machine *machine)
{
    script_do(world, grant_of(HOUR_MS), machine);
    return (Errand){.kind = ERRAND_LEASE_RENEW,
                    .session = 1,
                    .timeout_ms = 5000,
                    .lease = model_newest(&world->model)};
}

static void assert_has_the_deadline(World *world, Machine *machine)
{
    world_await(world, script_is_level, machine, "the node to become level");
    assert_int_equal(engine_next_deadline(probe_engine(machine->replica)),
                     leases_next_deadline(&world->model.leases));
}

static bool keep_entries_from(void *state, const Parcel *parcel)
{
    return parcel->to != state || script_lose_entries(state, parcel);
}

static bool is_raised(World *world, void *unused)
{
    (void)unused;
    return world->model.raised != 0;
}

/* C learns of the raise from the log or from a checkpoint. False if that took no such operation. */
static bool crash_in_raise(bool by_checkpoint, Crash crash, uint64_t operation)
{
    Plan plan = plan_quiet(3);
    Stage stage = script_empty_stage(operation, &plan);
    World *world = stage.world;

    stage.b->holds = true;
    script_make_leader(world, stage.a);
    Errand renewal = grant_lease(world, stage.a);
    script_do(world, renewal, stage.a);
    assert_int_equal(model_newest(&world->model), renewal.lease + 1);

    network_filter(&world->network, keep_entries_from, stage.c);
    upgrade_lift_holds(&world->cluster);
    world_await(world, is_raised, NULL, "the raise");
    script_do(world, renewal, stage.a);
    assert_int_equal(model_newest(&world->model), renewal.lease + 1);
    if (by_checkpoint) {
        network_isolate(&world->network, stage.c, FOREVER);
        script_outrun(world, stage.a);
    }

    process_crash_after(world_process(world, stage.c), operation, crash, 0);
    network_filter(&world->network, NULL, NULL);
    network_isolate(&world->network, stage.c, 0);
    assert_has_the_deadline(world, stage.c);
    bool crashed = stage.c->run > 1;

    world_destroy(world);
    return crashed;
}

static void a_node_survives_a_crash_at_every_disk_operation_of_the_raise(void **state)
{
    (void)state;
    for (int by_checkpoint = 0; by_checkpoint <= 1; by_checkpoint++) {
        for (Crash crash = CRASH_PROCESS; crash <= CRASH_POWER; crash++) {
            uint64_t operations = 0;

            while (crash_in_raise(by_checkpoint, crash, operations)) {
                operations++;
            }
            assert_true(operations >= (by_checkpoint ? 15 : 6));
        }
    }
}

static void a_renewal_that_never_commits_moves_no_deadline(void **state)
{
    (void)state;
    for (int restarts = 0; restarts <= 1; restarts++) {
        Plan plan = plan_quiet(3);
        Stage stage = script_stage(1, &plan);
        World *world = stage.world;
        Errand renewal = grant_lease(world, stage.a);

        world_run_for(world, SECOND_US);
        script_do(world, renewal, stage.a);
        network_isolate(&world->network, stage.a, FOREVER);
        world_run_for(world, 100 * MILLISECOND_US);
        script_send(world, renewal, stage.a);
        world_run_for(world, 20 * MILLISECOND_US);
        assert_true(engine_next_deadline(probe_engine(stage.a->replica)) >
                    leases_next_deadline(&world->model.leases));
        script_do(world, (Errand){.kind = ERRAND_CHECKPOINT}, stage.a);
        if (restarts) {
            process_crash(world_process(world, stage.a), CRASH_POWER, 0);
        }

        world_run_for(world, 2 * SECOND_US);
        network_isolate(&world->network, stage.a, 0);
        assert_has_the_deadline(world, stage.a);
        world_destroy(world);
    }
}

static void leases_that_lapse_together_end_within_a_few_round_trips(void **state)
{
    Plan plan = plan_quiet(3);

    (void)state;
    plan.disk_us = 10 * MILLISECOND_US;
    Stage stage = script_stage(1, &plan);
    World *world = stage.world;

    for (size_t i = 0; i < MANY_LEASES; i++) {
        script_send(world, grant_of(1000), stage.a);
    }
    world_run_for(world, 1000 * MILLISECOND_US);
    assert_int_equal(leases_count(&world->model.leases), MANY_LEASES);
    world_run_for(world, 100 * MILLISECOND_US);
    assert_int_equal(leases_count(&world->model.leases), 0);
    world_destroy(world);
}

static void expiries_and_requests_take_turns(void **state)
{
    Plan plan = plan_quiet(1);
    const Sending *puts[SOME_PUTS];

    (void)state;
    plan.core_us = 200;
    World *world = script_world(1, &plan);
    Machine *machine = script_await_leader(world);

    for (size_t i = 0; i < SEVERAL_TURNS_OF_LEASES; i++) {
        script_do(world, grant_of(5000), machine);
    }
    assert_int_equal(leases_count(&world->model.leases), SEVERAL_TURNS_OF_LEASES);

    machine->paused_until_us = world->sim.now_us + 6 * SECOND_US;
    world_run_for(world, 6 * SECOND_US - 10 * MILLISECOND_US);
    for (size_t i = 0; i < SOME_PUTS; i++) {
        puts[i] = script_send(world, script_put(0, 1, 0), machine);
    }
    world_run_for(world, SECOND_US);

    CommitId first = UINT64_MAX;
    CommitId last = 0;
    for (size_t i = 0; i < SOME_PUTS; i++) {
        assert_true(puts[i]->errand->succeeded);
        first = min_u64(first, puts[i]->errand->outcome.commit);
        last = max_u64(last, puts[i]->errand->outcome.commit);
    }
    assert_int_equal(leases_count(&world->model.leases), 0);
    assert_int_equal(last - first, 2 * (SOME_PUTS - 1));
    world_destroy(world);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_node_survives_a_crash_at_every_disk_operation_of_the_raise),
        cmocka_unit_test(a_renewal_that_never_commits_moves_no_deadline),
        cmocka_unit_test(leases_that_lapse_together_end_within_a_few_round_trips),
        cmocka_unit_test(expiries_and_requests_take_turns),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
