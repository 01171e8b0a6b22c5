/* Corners of the replica that seeds and reviews have found, played step by step. */
#include "jepsen/sim/tests/script.h"

static bool has_joined(World *world, void *machine)
{
    return ledger_witness(&world->ledger, machine)->joined;
}

static void a_newcomer_to_a_lone_node_may_restart_before_it_has_a_log(void **state)
{
    Plan plan = plan_quiet(1);
    World *world = script_world(1, &plan);
    Machine *founder = script_await_leader(world);
    Machine *newcomer = world_machine(world, 2);

    (void)state;
    cluster_install(&world->cluster, newcomer);
    script_do(world, (Errand){.kind = ERRAND_MEMBER_ADD, .member = newcomer->id}, founder);
    world_await(world, has_joined, newcomer, "the newcomer to join");
    process_crash(world_process(world, newcomer), CRASH_POWER, 0);
    steps_converge(world);
    assert_int_equal(membership_voters(&world->ledger.membership), 2);
    world_destroy(world);
}

static bool hold_up_the_transfer(void *state, const Parcel *parcel)
{
    (void)state;
    return parcel->raft.kind != RAFT_STAND;
}

static bool delay_the_first_return(void *network, const Parcel *parcel)
{
    if (parcel->peer.kind != PEER_FORWARD_REPLY || parcel->peer.body.size > 0) {
        return true;
    }
    network_filter(network, NULL, NULL);
    network_deliver(network, parcel, 20 * MILLISECOND_US);
    return false;
}

static void forwarded_writes_keep_their_order_when_they_come_back_out_of_it(void **state)
{
    Plan plan = plan_quiet(3);
    Stage stage = script_stage(1, &plan);
    World *world = stage.world;
    const Sending *sendings[3];

    (void)state;
    network_filter(&world->network, hold_up_the_transfer, NULL);
    script_send(world, (Errand){.kind = ERRAND_TRANSFER, .timeout_ms = 5000, .member = stage.c->id},
                stage.a);
    for (size_t i = 0; i < COUNT_OF(sendings); i++) {
        world_run_for(world, 10 * MILLISECOND_US);
        sendings[i] = script_send(world, script_put(0, i, 0), stage.b);
    }
    world_run_for(world, 10 * MILLISECOND_US);
    network_filter(&world->network, delay_the_first_return, &world->network);
    world_run_for(world, SECOND_US);

    assert_null(world->network.filter);
    for (size_t i = 0; i < COUNT_OF(sendings); i++) {
        assert_true(sendings[i]->errand->succeeded);
        assert_int_equal(sendings[i]->errand->outcome.commit,
                         sendings[0]->errand->outcome.commit + i);
    }
    world_destroy(world);
}

static bool double_forwards_much_later(void *network, const Parcel *parcel)
{
    if (parcel->peer.kind == PEER_FORWARD) {
        network_deliver(network, parcel, SECOND_US);
    }
    return true;
}

static void a_doubled_forward_counts_once_after_its_sender_is_removed(void **state)
{
    Plan plan = plan_quiet(3);
    Stage stage = script_stage(1, &plan);
    World *world = stage.world;

    (void)state;
    network_filter(&world->network, double_forwards_much_later, &world->network);
    script_do(world, script_put(0, 1, 0), stage.c);
    script_do(world, script_removal_of(stage.c), stage.a);
    process_crash(world_process(world, stage.c), CRASH_PROCESS, FOREVER);
    world_run_for(world, 2 * SECOND_US);
    assert_int_equal(script_newest_cell(world, 0)->version, 1);
    world_destroy(world);
}

static void a_wiped_lone_founder_rejoins_the_cluster_that_it_grew(void **state)
{
    Plan plan = plan_quiet(1);
    World *world = script_world(1, &plan);
    Machine *founder = script_await_leader(world);
    ReplicaSettings first_settings = world_process(world, founder)->settings;

    (void)state;
    for (MemberId id = 2; id <= 3; id++) {
        cluster_install(&world->cluster, world_machine(world, id));
        script_do(world, (Errand){.kind = ERRAND_MEMBER_ADD, .member = id}, founder);
        steps_converge(world);
    }
    cluster_wipe(&world->cluster, founder, 0);
    world_process(world, founder)->settings = first_settings;
    steps_converge(world);
    assert_int_equal(membership_voters(&world->ledger.membership), 3);
    world_destroy(world);
}

static bool is_sole_voter(World *world, void *machine)
{
    (void)world;
    return script_voters_known_to(machine) == 1;
}

/* B becomes the sole voter with a long commit to stage, which holds back the report of its own
 * vote. It then wins its election and looks for expired leases in one step. */
static void a_leader_keeps_cluster_time_from_the_step_in_which_it_wins(void **state)
{
    Plan plan = plan_quiet(2);
    World *world = script_world(1, &plan);
    Machine *a = world_machine(world, 1);
    Machine *b = world_machine(world, 2);

    (void)state;
    script_make_leader(world, a);
    b->clock_offset_us += 3600 * SECOND_US;
    script_do(world, (Errand){.kind = ERRAND_LEASE_GRANT, .session = 1, .ttl_ms = 60000}, a);

    /* B writes the long commit alone, and then the removal together with its vote. */
    world_run_for(world, SECOND_US);
    world->sim.plan.core_us = 10 * MILLISECOND_US;
    b->hung_until_us = FOREVER;
    script_send(world, script_long_commit(50000), a);
    script_send(world, script_removal_of(a), a);
    world_await(world, is_sole_voter, b, "B to hear of the removal");
    process_crash(world_process(world, a), CRASH_PROCESS, FOREVER);
    world_run_for(world, 20 * MILLISECOND_US);
    b->hung_until_us = 0;
    world_await(world, script_is_established, b, "B to lead");
    world_run_for(world, SECOND_US);
    assert_int_equal(leases_count(&world->model.leases), 1);
    world_destroy(world);
}

static bool count_surveys(void *count, const Parcel *parcel)
{
    *(size_t *)count += parcel->peer.kind == PEER_SURVEY;
    return true;
}

/* The leader is machine 1. */
static void assert_idle_horizon(unsigned etcd_machines, CommitId below_newest)
{
    Plan plan = plan_quiet(3);
    size_t surveys = 0;

    plan.etcd_machines = etcd_machines;
    plan.settings.vacuum.enabled = true;
    plan.settings.vacuum.interval_ms = 50;
    plan.settings.vacuum.retention_window_ms = 0;
    Stage stage = script_stage(1, &plan);
    World *world = stage.world;

    script_do(world, script_put(0, 1, 0), stage.a);
    script_do(world, script_put(0, 2, 0), stage.a);
    world_run_for(world, SECOND_US);
    assert_int_equal(world->model.horizon, model_newest(&world->model) - below_newest);
    network_filter(&world->network, count_surveys, &surveys);
    world_run_for(world, 5 * SECOND_US);
    assert_int_equal(surveys, 0);

    script_do(world, (Errand){.kind = ERRAND_VACUUM, .aim = AIM_AT, .session = 1, .view = 1000},
              stage.a);
    assert_int_not_equal(surveys, 0);
    assert_int_equal(world->model.horizon, model_newest(&world->model) - below_newest);
    world_destroy(world);
}

static void vacuum_rests_below_the_newest_commit_while_a_member_serves_etcd(void **state)
{
    (void)state;
    assert_idle_horizon(0, 0);
    assert_idle_horizon(1U << 0, 1);
    assert_idle_horizon(1U << 2, 1);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_newcomer_to_a_lone_node_may_restart_before_it_has_a_log),
        cmocka_unit_test(forwarded_writes_keep_their_order_when_they_come_back_out_of_it),
        cmocka_unit_test(a_doubled_forward_counts_once_after_its_sender_is_removed),
        cmocka_unit_test(a_wiped_lone_founder_rejoins_the_cluster_that_it_grew),
        cmocka_unit_test(a_leader_keeps_cluster_time_from_the_step_in_which_it_wins),
        cmocka_unit_test(vacuum_rests_below_the_newest_commit_while_a_member_serves_etcd),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
