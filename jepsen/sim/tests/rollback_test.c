/* Disks that go back to an earlier state. */
#include "jepsen/sim/probe.h"
#include "jepsen/sim/tests/script.h"

#include <stdio.h>

enum {
    KEY_X,
    KEY_Y
};

static void write_times(World *world, Machine *machine, size_t key, size_t times)
{
    for (size_t i = 0; i < times; i++) {
        script_do(world, script_put(key, i, 0), machine);
    }
}

static void the_leader_refills_a_disk_that_went_back(void **state)
{
    (void)state;
    for (int compacts = 0; compacts <= 1; compacts++) {
        Plan plan = plan_quiet(3);
        Stage stage = script_stage(1, &plan);
        World *world = stage.world;
        Term term = script_state(world, stage.a)->term;

        rollback_take_copy(&world->rollback, stage.b);
        write_times(world, stage.a, KEY_X, 5);
        if (compacts) {
            script_outrun(world, stage.a);
        }
        steps_converge(world);
        assert_true(rollback_try(&world->rollback, stage.b, 0));
        world_run_for(world, 300 * MILLISECOND_US);

        assert_true(steps_is_level(world, stage.b));
        assert_int_equal(script_state(world, stage.a)->term, term);
        assert_int_equal(probe_rollbacks(stage.a->replica), 1);
        steps_converge(world);
        world_destroy(world);
    }
}

/* The copy ends past all that the leader has, but with entries that never committed. */
static void the_leader_refills_a_disk_that_went_back_to_a_longer_log(void **state)
{
    (void)state;
    for (int compacts = 0; compacts <= 1; compacts++) {
        Plan plan = plan_quiet(3);
        Stage stage = script_stage(1, &plan);
        World *world = stage.world;

        network_isolate(&world->network, stage.a, FOREVER);
        for (size_t i = 0; i < 50; i++) {
            script_send(world, script_put(KEY_X, i, 0), stage.a);
        }
        world_run_for(world, 2 * SECOND_US);
        rollback_take_copy(&world->rollback, stage.a);
        network_isolate(&world->network, stage.a, 0);
        steps_converge(world);
        Machine *leader = script_await_leader(world);
        if (compacts) {
            script_outrun(world, leader);
        }

        assert_true(rollback_try(&world->rollback, stage.a, 0));
        world_await(world, script_is_level, stage.a, "A to be refilled");
        assert_int_equal(probe_rollbacks(leader->replica), 1);
        world_destroy(world);
    }
}

static bool is_known(World *world, void *machine)
{
    return ledger_knows(&world->ledger, machine);
}

static void the_leader_refills_a_disk_that_went_back_to_before_it_joined(void **state)
{
    Plan plan = plan_quiet(3);
    World *world = script_world(1, &plan);
    Machine *a = world_machine(world, 1);
    Machine *b = world_machine(world, 2);

    (void)state;
    world_await(world, is_known, b, "A to found the cluster");
    assert_null(probe_raft(b->replica));
    rollback_take_copy(&world->rollback, b);
    script_make_leader(world, a);
    write_times(world, a, KEY_X, 5);
    steps_converge(world);

    assert_true(rollback_try(&world->rollback, b, 0));
    process_start(world_process(world, b));
    assert_false(refill_knows_its_loss(&world->refill, b));
    world_await(world, script_is_level, b, "B to be refilled");
    assert_int_equal(probe_rollbacks(a->replica), 1);
    world_destroy(world);
}

static bool lose_chunks(void *state, const Parcel *parcel)
{
    (void)state;
    return parcel->peer.kind != PEER_CHUNK;
}

static void a_disk_that_goes_back_while_it_is_sent_a_checkpoint_is_counted(void **state)
{
    Plan plan = plan_quiet(3);
    Stage stage = script_stage(1, &plan);
    World *world = stage.world;

    (void)state;
    rollback_take_copy(&world->rollback, stage.b);
    steps_converge(world);
    network_isolate(&world->network, stage.b, FOREVER);
    script_outrun(world, stage.a);
    network_filter(&world->network, lose_chunks, NULL);
    network_isolate(&world->network, stage.b, 0);
    world_run_for(world, 200 * MILLISECOND_US);

    assert_true(rollback_try(&world->rollback, stage.b, 0));
    world_run_for(world, 200 * MILLISECOND_US);
    network_filter(&world->network, NULL, NULL);
    world_await(world, script_is_level, stage.b, "B to be refilled");
    assert_int_equal(probe_rollbacks(stage.a->replica), 1);
    world_destroy(world);
}

static bool knows_its_loss(World *world, void *machine)
{
    return refill_knows_its_loss(&world->refill, machine);
}

static void no_log_that_lacks_a_commit_wins_when_the_leader_dies_in_the_refill(void **state)
{
    Plan plan = plan_quiet(3);
    Stage stage = script_stage(1, &plan);
    World *world = stage.world;

    (void)state;
    rollback_take_copy(&world->rollback, stage.b);
    network_isolate(&world->network, stage.c, FOREVER);
    write_times(world, stage.a, KEY_X, 1);
    network_filter(&world->network, script_lose_entries, NULL);
    rollback_force(&world->rollback, stage.b, 0);
    world_await(world, knows_its_loss, stage.b, "B to hear of the commit");
    process_crash(world_process(world, stage.a), CRASH_POWER, FOREVER);

    network_filter(&world->network, NULL, NULL);
    network_isolate(&world->network, stage.c, 0);
    world_run_for(world, 5 * SECOND_US);
    assert_null(ledger_leader(&world->ledger));
    /* C has told B in turn, so the knowledge outlives either one's restart. */
    process_crash(world_process(world, stage.b), CRASH_POWER, 0);
    world_run_for(world, 5 * SECOND_US);
    assert_null(ledger_leader(&world->ledger));

    process_start(world_process(world, stage.a));
    steps_converge(world);
    world_destroy(world);
}

/* How the two histories go on from where they part. */
typedef struct Fork {
    size_t old_elections;
    size_t old_writes;
    size_t new_writes;
    bool compacts;
} Fork;

/* A commits with B alone and dies, B forgets, and nobody is left who could tell. Returns the commit
 * after which the histories part. */
static CommitId lose_writes(const Stage *stage, Fork fork)
{
    World *world = stage->world;
    CommitId shared = model_newest(&world->model);

    world_run_for(world, 200 * MILLISECOND_US);
    rollback_take_copy(&world->rollback, stage->b);
    network_isolate(&world->network, stage->c, FOREVER);
    network_filter(&world->network, script_let_one_stand, stage->a);
    for (size_t i = 0; i < fork.old_elections; i++) {
        process_crash(world_process(world, stage->a), CRASH_PROCESS, 0);
        script_await_leader(world);
    }
    write_times(world, stage->a, KEY_X, fork.old_writes);
    world_run_for(world, 200 * MILLISECOND_US);
    process_crash(world_process(world, stage->a), CRASH_POWER, FOREVER);
    rollback_force(&world->rollback, stage->b, 0);
    world->ledger.forked = true;

    network_filter(&world->network, script_let_one_stand, stage->c);
    network_isolate(&world->network, stage->c, 0);
    script_await_leader(world);
    network_filter(&world->network, NULL, NULL);
    write_times(world, stage->c, KEY_Y, fork.new_writes);
    if (fork.compacts) {
        world_run_for(world, SECOND_US);
        script_do(world, (Errand){.kind = ERRAND_CHECKPOINT}, stage->c);
        world_run_for(world, 100 * MILLISECOND_US);
        assert_int_equal(script_state(world, stage->c)->base, script_state(world, stage->c)->last);
    }
    return shared;
}

static void assert_stopped_for_good(World *world, Machine *machine, const char *held)
{
    Process *process = world_process(world, machine);

    for (size_t starts = 0; starts < 2; starts++) {
        assert_false(machine_is_up(machine));
        assert_int_equal(process->failure.status, STATUS_DAMAGED);
        if (strstr(process->failure.message, held) == NULL) {
            fail_msg("\"%s\" lacks \"%s\"", process->failure.message, held);
        }
        process->failure = (Error){0};
        process_start(process);
    }
}

/* With `exact`, A must have found the first of the commits that it alone holds. */
static void assert_old_leader_stops(Fork fork, bool exact)
{
    Plan plan = plan_quiet(3);
    Stage stage = script_stage(1, &plan);
    World *world = stage.world;
    CommitId shared = lose_writes(&stage, fork);
    char held[80];

    if (exact) {
        (void)snprintf(held, sizeof held, "holds commits %" PRIu64 " to %" PRIu64 ", which",
                       shared + 1, shared + fork.old_writes);
    } else {
        (void)snprintf(held, sizeof held, "holds commit %" PRIu64 " and perhaps earlier ones",
                       shared + fork.old_writes);
    }
    assert_int_equal(script_state(world, stage.c)->term == script_state(world, stage.a)->term,
                     fork.old_elections == 1);
    process_start(world_process(world, stage.a));
    world_run_for(world, 2 * plan.settings.election_ms * MILLISECOND_US);
    assert_stopped_for_good(world, stage.a, held);
    write_times(world, stage.b, KEY_Y, 1);
    world_destroy(world);
}

static void the_old_leader_stops_and_names_the_commits_that_were_lost(void **state)
{
    (void)state;
    for (size_t new_writes = 0; new_writes <= 4; new_writes++) {
        assert_old_leader_stops((Fork){.old_writes = 3, .new_writes = new_writes}, true);
    }
}

static void the_old_leader_stops_though_both_histories_have_one_term(void **state)
{
    (void)state;
    for (size_t new_writes = 3; new_writes <= 4; new_writes++) {
        assert_old_leader_stops((Fork){1, .old_writes = 3, .new_writes = new_writes}, false);
    }
}

static void the_old_leader_stops_before_a_checkpoint_replaces_its_commits(void **state)
{
    (void)state;
    for (size_t elections = 0; elections <= 1; elections++) {
        assert_old_leader_stops((Fork){elections, 3, 5, .compacts = true}, false);
    }
}

static void the_old_leader_confirms_no_read_before_it_stops(void **state)
{
    static const Fork forks[] = {{0, 3, 1}, {0, 3, 1, .compacts = true}, {1, 3, 3}};
    Errand read = {.kind = ERRAND_GET, .timeout_ms = 5000, .keys = span_of(KEY_Y)};

    (void)state;
    for (size_t i = 0; i < COUNT_OF(forks); i++) {
        Plan plan = plan_quiet(3);
        Stage stage = script_stage(1, &plan);
        World *world = stage.world;

        lose_writes(&stage, forks[i]);
        process_start(world_process(world, stage.a));
        const Sending *sending = script_send(world, read, stage.a);
        world_run_for(world, SECOND_US);
        assert_false(machine_is_up(stage.a));
        assert_true(sending->answered);
        assert_string_equal(status_name(sending->status), "unavailable");
        world_destroy(world);
    }
}

static void the_others_stop_if_the_old_history_is_the_one_that_raft_prefers(void **state)
{
    Plan plan = plan_quiet(3);
    Stage stage = script_stage(1, &plan);
    World *world = stage.world;

    (void)state;
    lose_writes(&stage, (Fork){.old_elections = 2, .old_writes = 1, .new_writes = 3});
    world_run_for(world, 200 * MILLISECOND_US);
    process_start(world_process(world, stage.a));
    world_run_for(world, 5 * SECOND_US);
    assert_stopped_for_good(world, stage.b, "which the leader, node 1, lacks");
    assert_stopped_for_good(world, stage.c, "which the leader, node 1, lacks");
    assert_null(ledger_leader(&world->ledger));
    world_destroy(world);
}

/* A founds the cluster and grows it to three. Its disk is copied while it is the only voter. */
static Stage grow_from_a_founder(bool copies_with_learner)
{
    Plan plan = plan_quiet(1);
    Stage stage = script_stage(1, &plan);
    World *world = stage.world;

    rollback_take_copy(&world->rollback, stage.a);
    for (Machine *newcomer = stage.b; newcomer <= stage.c; newcomer++) {
        cluster_install(&world->cluster, newcomer);
        script_do(world, (Errand){.kind = ERRAND_MEMBER_ADD, .member = newcomer->id}, stage.a);
        if (copies_with_learner && newcomer == stage.b) {
            rollback_take_copy(&world->rollback, stage.a);
            assert_true(rollback_has_lone_copy(&world->rollback, stage.a));
        }
        steps_converge(world);
    }
    write_times(world, stage.a, KEY_X, 3);
    steps_converge(world);
    return stage;
}

static void a_founder_that_goes_back_does_not_lead_while_its_peers_are_silent(void **state)
{
    Stage stage = grow_from_a_founder(true);
    World *world = stage.world;

    (void)state;
    network_isolate(&world->network, stage.a, FOREVER);
    assert_true(rollback_try(&world->rollback, stage.a, 0));
    world_run_for(world, 5 * SECOND_US);
    assert_int_equal(script_voters_known_to(stage.a), 1);
    assert_int_equal(steps_ask(world, script_put(KEY_Y, 1, 0), stage.a)->status,
                     STATUS_UNAVAILABLE);

    network_isolate(&world->network, stage.a, 0);
    steps_converge(world);
    world_destroy(world);
}

/* C is on D's list, but has never heard of D and so does not dial it. */
static void a_sole_voter_dials_the_nodes_that_it_waits_for(void **state)
{
    Plan plan = plan_quiet(3);
    Stage stage = script_stage(1, &plan);
    World *world = stage.world;
    Machine *d = world_machine(world, 4);

    (void)state;
    network_isolate(&world->network, stage.c, FOREVER);
    cluster_install(&world->cluster, d);
    script_do(world, script_removal_of(stage.c), stage.a);
    script_do(world, (Errand){.kind = ERRAND_MEMBER_ADD, .member = d->id}, stage.a);
    script_make_leader(world, d);
    script_do(world, script_removal_of(stage.a), d);
    script_do(world, script_removal_of(stage.b), d);
    steps_converge(world);

    process_crash(world_process(world, d), CRASH_PROCESS, 0);
    world_run_for(world, 5 * SECOND_US);
    assert_false(script_leads(world, d));
    network_isolate(&world->network, stage.c, 0);
    world_await(world, script_is_established, d, "D to lead");
    world_destroy(world);
}

static void a_founder_that_lists_no_peers_listens_for_them_before_it_leads(void **state)
{
    Stage stage = grow_from_a_founder(false);
    World *world = stage.world;

    (void)state;
    rollback_force(&world->rollback, stage.a, 0);
    world_process(world, stage.a)->settings.cluster.count = 1;
    steps_converge(world);
    assert_int_equal(membership_voters(&world->ledger.membership), 3);
    world_destroy(world);
}

static void a_founder_does_not_start_from_a_copy_that_knows_no_peers(void **state)
{
    Stage stage = grow_from_a_founder(false);
    World *world = stage.world;

    (void)state;
    rollback_force(&world->rollback, stage.a, 0);
    world->ledger.forked = true;
    process_start(world_process(world, stage.a));
    assert_false(machine_is_up(stage.a));
    assert_int_equal(world_process(world, stage.a)->failure.status, STATUS_USAGE);
    world_destroy(world);
}

/* C has been cut off since the copy, so only B knows better. */
static void a_founder_that_goes_back_waits_for_the_one_peer_that_knows_better(void **state)
{
    Plan plan = plan_quiet(1);
    Stage stage = script_stage(1, &plan);
    World *world = stage.world;

    (void)state;
    cluster_install(&world->cluster, stage.c);
    script_do(world, (Errand){.kind = ERRAND_MEMBER_ADD, .member = stage.c->id, .learner = true},
              stage.a);
    steps_converge(world);
    rollback_take_copy(&world->rollback, stage.a);
    network_isolate(&world->network, stage.c, FOREVER);
    cluster_install(&world->cluster, stage.b);
    script_do(world, (Errand){.kind = ERRAND_MEMBER_ADD, .member = stage.b->id}, stage.a);
    world_await(world, script_is_level, stage.b, "B to get its vote");
    write_times(world, stage.a, KEY_X, 3);
    process_crash(world_process(world, stage.b), CRASH_POWER, FOREVER);

    rollback_force(&world->rollback, stage.a, 0);
    network_isolate(&world->network, stage.c, 0);
    world_run_for(world, 10 * SECOND_US);
    assert_null(ledger_leader(&world->ledger));
    world_destroy(world);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_leader_refills_a_disk_that_went_back),
        cmocka_unit_test(the_leader_refills_a_disk_that_went_back_to_a_longer_log),
        cmocka_unit_test(the_leader_refills_a_disk_that_went_back_to_before_it_joined),
        cmocka_unit_test(a_disk_that_goes_back_while_it_is_sent_a_checkpoint_is_counted),
        cmocka_unit_test(no_log_that_lacks_a_commit_wins_when_the_leader_dies_in_the_refill),
        cmocka_unit_test(the_old_leader_stops_and_names_the_commits_that_were_lost),
        cmocka_unit_test(the_old_leader_stops_though_both_histories_have_one_term),
        cmocka_unit_test(the_old_leader_stops_before_a_checkpoint_replaces_its_commits),
        cmocka_unit_test(the_old_leader_confirms_no_read_before_it_stops),
        cmocka_unit_test(the_others_stop_if_the_old_history_is_the_one_that_raft_prefers),
        cmocka_unit_test(a_founder_that_goes_back_does_not_lead_while_its_peers_are_silent),
        cmocka_unit_test(a_founder_that_goes_back_waits_for_the_one_peer_that_knows_better),
        cmocka_unit_test(a_sole_voter_dials_the_nodes_that_it_waits_for),
        cmocka_unit_test(a_founder_that_lists_no_peers_listens_for_them_before_it_leads),
        cmocka_unit_test(a_founder_does_not_start_from_a_copy_that_knows_no_peers),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
