/* Nodes that have more to do than they can keep up with. */
#include "jepsen/sim/probe.h"
#include "jepsen/sim/tests/script.h"

#define LONG_COMMITS 12
#define LONG_COMMIT_WRITES 20000

static bool is_answered(World *world, void *sending)
{
    (void)world;
    return ((const Sending *)sending)->answered;
}

static CommitId staged_by(Machine *machine)
{
    return engine_stats(probe_engine(machine->replica)).staged;
}

static void assert_gets_a_turn(Errand errand)
{
    Plan plan = plan_quiet(3);

    plan.network_us = 1;
    plan.disk_us = 1;
    plan.core_us = 2000;
    World *world = script_world(1, &plan);
    Machine *leader = script_await_leader(world);

    steps_converge(world);
    CommitId before = staged_by(leader);
    script_send(world, script_long_commit(LONG_COMMIT_WRITES), leader);
    world_run_for(world, 10);
    errand.timeout_ms = 5000;
    Sending *sending = script_send(world, errand, leader);
    world_run_for(world, 10);
    for (size_t i = 1; i < LONG_COMMITS; i++) {
        script_send(world, script_long_commit(LONG_COMMIT_WRITES), leader);
    }

    world_await(world, is_answered, sending, "the reply");
    assert_int_equal(sending->status, STATUS_OK);
    assert_in_range(staged_by(leader) - before, 1, LONG_COMMITS - 2);
    world_destroy(world);
}

static void a_stream_of_long_commits_does_not_hold_up_vacuum(void **state)
{
    (void)state;
    assert_gets_a_turn((Errand){.kind = ERRAND_VACUUM, .session = 1});
}

static void a_stream_of_long_commits_does_not_hold_up_a_change_of_members(void **state)
{
    (void)state;
    assert_gets_a_turn((Errand){.kind = ERRAND_MEMBER_ADD, .member = 4, .learner = true});
}

/* The put's timeout has the leader look over its queues, while the commit is in none. */
static void a_commit_that_is_long_in_judging_times_out_on_time(void **state)
{
    Plan plan = plan_quiet(3);
    Errand put = script_put(1, 1, 0);
    Errand commit = script_long_commit(LONG_COMMIT_WRITES);

    (void)state;
    plan.network_us = 1;
    plan.core_us = 2000;
    Stage stage = script_stage(1, &plan);
    World *world = stage.world;

    put.timeout_ms = 10;
    commit.timeout_ms = 100;
    network_filter(&world->network, script_lose_entries, NULL);
    script_send(world, put, stage.a);
    world_run_for(world, 5 * MILLISECOND_US);
    const Sending *sending = script_send(world, commit, stage.a);
    world_run_for(world, 120 * MILLISECOND_US);

    assert_true(sending->answered);
    assert_int_equal(sending->status, STATUS_UNKNOWN_OUTCOME);
    world_destroy(world);
}

typedef struct Backlog {
    Machine *machine;
    uint64_t other_entries; /* in its log, that hold no commit */
    uint64_t longest;
} Backlog;

static bool measure_until_level(World *world, void *subject)
{
    Backlog *backlog = subject;
    CommitId logged = script_state(world, backlog->machine)->last - backlog->other_entries;

    backlog->longest = max_u64(backlog->longest, logged - staged_by(backlog->machine));
    return script_is_level(world, backlog->machine);
}

static void a_follower_takes_the_log_no_faster_than_it_can_stage_it(void **state)
{
    Plan plan = plan_quiet(3);

    (void)state;
    plan.limits.window_bytes = 400;
    plan.core_us = 5000;
    World *world = script_world(1, &plan);
    Machine *leader = world_machine(world, 1);
    Machine *follower = world_machine(world, 3);

    script_make_leader(world, leader);
    steps_converge(world);
    Backlog backlog = {follower, script_state(world, follower)->last - staged_by(follower)};
    network_isolate(&world->network, follower, FOREVER);
    for (size_t i = 0; i < LONG_COMMITS; i++) {
        script_do(world, script_long_commit(LONG_COMMIT_WRITES), leader);
    }

    network_isolate(&world->network, follower, 0);
    world_await(world, measure_until_level, &backlog, "the follower to catch up");
    assert_in_range(backlog.longest, 1, 3);
    world_destroy(world);
}

static void a_checkpoint_that_is_slow_but_gets_further_is_waited_for(void **state)
{
    Plan plan = plan_quiet(3);
    Stage stage = script_stage(1, &plan);
    World *world = stage.world;

    (void)state;
    network_isolate(&world->network, stage.c, FOREVER);
    for (size_t key = 0; key < KEYS; key++) {
        script_do(world, script_put(key, 1, 200 * KIB), stage.a);
    }
    script_outrun(world, stage.a);

    Micros began_us = world->sim.now_us;
    world->sim.plan.disk_us = 100 * MILLISECOND_US;
    network_isolate(&world->network, stage.c, 0);
    world_await(world, script_is_level, stage.c, "C to catch up");
    assert_true(world->sim.now_us - began_us > PATIENCE_US);
    world_destroy(world);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_stream_of_long_commits_does_not_hold_up_vacuum),
        cmocka_unit_test(a_stream_of_long_commits_does_not_hold_up_a_change_of_members),
        cmocka_unit_test(a_commit_that_is_long_in_judging_times_out_on_time),
        cmocka_unit_test(a_follower_takes_the_log_no_faster_than_it_can_stage_it),
        cmocka_unit_test(a_checkpoint_that_is_slow_but_gets_further_is_waited_for),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
