/* Faults that have broken other systems, played step by step. */
#include "jepsen/sim/probe.h"
#include "jepsen/sim/tests/script.h"

enum {
    KEY_X,
    KEY_Y
};

static void log_alone_and_die(World *world, Machine *leader, size_t key)
{
    LogIndex last = script_state(world, leader)->last;

    script_send(world, script_put(key, 1, 0), leader);
    world_run_for(world, 20 * MILLISECOND_US);
    assert_int_equal(script_state(world, leader)->durable, last + 1);
    process_crash(world_process(world, leader), CRASH_POWER, FOREVER);
}

static bool elect_one_and_lose_entries(void *machine, const Parcel *parcel)
{
    return script_let_one_stand(machine, parcel) && script_lose_entries(NULL, parcel);
}

static bool lose_entries_of_the_present_term(void *state, const Parcel *parcel)
{
    const LogSlice *slice = &parcel->raft.entries;

    (void)state;
    return slice->count == 0 || slice->entries[slice->count - 1].term < parcel->raft.term;
}

static void old_term_commit(void **state)
{
    Plan plan = plan_quiet(3);

    (void)state;
    plan.limits.append_bytes = 1;
    Stage stage = script_stage(1, &plan);
    World *world = stage.world;
    LogIndex x_index = world->ledger.committed + 1;

    network_filter(&world->network, elect_one_and_lose_entries, stage.b);
    log_alone_and_die(world, stage.a, KEY_X);
    world_await(world, script_leads, stage.b, "B to lead");
    log_alone_and_die(world, stage.b, KEY_Y);

    network_filter(&world->network, lose_entries_of_the_present_term, NULL);
    process_start(world_process(world, stage.a));
    world_await(world, script_leads, stage.a, "A to lead again");
    world_run_for(world, 300 * MILLISECOND_US);
    /* x is on two disks of three, and A knows it, but nobody may see it. */
    assert_int_equal(raft_progress(probe_raft(stage.a->replica),
                                   ledger_witness(&world->ledger, stage.c)->incarnation)
                         .match,
                     x_index);
    assert_int_equal(world->ledger.committed, x_index - 1);
    process_crash(world_process(world, stage.a), CRASH_POWER, FOREVER);

    network_filter(&world->network, NULL, NULL);
    process_start(world_process(world, stage.b));
    world_await(world, script_is_established, stage.b, "B to lead again");
    process_start(world_process(world, stage.a));
    assert_true(script_newest_cell(world, KEY_Y)->live);
    assert_false(script_newest_cell(world, KEY_X)->live);
    steps_converge(world);
    world_destroy(world);
}

static void early_membership_change_waits_for_the_first_commit(void **state)
{
    Plan plan = plan_quiet(3);
    Stage stage = script_stage(1, &plan);
    World *world = stage.world;

    (void)state;
    network_filter(&world->network, script_lose_entries, NULL);
    script_send(world, (Errand){.kind = ERRAND_TRANSFER, .timeout_ms = 5000, .member = stage.b->id},
                stage.a);
    world_await(world, script_leads, stage.b, "B to lead");
    const Sending *removal = script_send(world, script_removal_of(stage.c), stage.b);
    world_run_for(world, SECOND_US);
    assert_true(script_leads(world, stage.b));
    assert_int_equal(script_voters_known_to(stage.b), 3);
    assert_false(removal->answered);

    network_filter(&world->network, NULL, NULL);
    world_run_for(world, SECOND_US);
    assert_true(removal->answered && removal->status == STATUS_OK);
    assert_int_equal(world->ledger.membership.count, 2);
    steps_converge(world);
    world_destroy(world);
}

static void early_membership_change_cannot_free_a_cut_off_leader(void **state)
{
    Plan plan = plan_quiet(3);
    Stage stage = script_stage(1, &plan);
    World *world = stage.world;

    (void)state;
    network_isolate(&world->network, stage.a, FOREVER);
    script_send(world, script_removal_of(stage.b), stage.a);
    script_send(world, script_removal_of(stage.c), stage.a);
    script_send(world, script_put(KEY_X, 1, 0), stage.a);
    world_run_for(world, 6 * SECOND_US);
    assert_int_equal(script_voters_known_to(stage.a), 2);
    script_do(world, script_put(KEY_Y, 1, 0), stage.b);

    network_isolate(&world->network, stage.a, 0);
    steps_converge(world);
    assert_int_equal(membership_voters(&world->ledger.membership), 3);
    assert_int_equal(script_voters_known_to(stage.a), 3);
    assert_int_equal(script_newest_cell(world, KEY_X)->errand, 0);
    assert_true(script_newest_cell(world, KEY_Y)->live);
    world_destroy(world);
}

static void a_checkpoint_leaves_out_a_membership_that_never_commits(void **state)
{
    Plan plan = plan_quiet(3);
    Stage stage = script_stage(1, &plan);
    World *world = stage.world;

    (void)state;
    network_isolate(&world->network, stage.a, FOREVER);
    script_send(world, script_removal_of(stage.b), stage.a);
    world_run_for(world, 20 * MILLISECOND_US);
    assert_int_equal(script_voters_known_to(stage.a), 2);
    script_do(world, (Errand){.kind = ERRAND_CHECKPOINT}, stage.a);
    process_crash(world_process(world, stage.a), CRASH_POWER, FOREVER);
    script_do(world, script_put(KEY_Y, 1, 0), script_await_leader(world));

    network_isolate(&world->network, stage.a, 0);
    process_start(world_process(world, stage.a));
    assert_true(script_state(world, stage.a)->base > 0);
    world_await(world, script_is_level, stage.a, "A to catch up");
    assert_int_equal(script_voters_known_to(stage.a), 3);
    world_destroy(world);
}

typedef struct Shipping {
    size_t transfers;
    Term term;
    uint64_t transfer;
    size_t chunks;
    size_t replies;
    size_t fatal_reply; /* 0: none */
    Cluster *cluster;   /* in which that kills its sender */
} Shipping;

static void kill_receiver(const Event *event)
{
    Process *process = event->part;

    process_crash(process, process->crash, 0);
}

static bool watch_shipping(void *state, const Parcel *parcel)
{
    Shipping *shipping = state;
    const PeerMessage *message = &parcel->peer;

    if (message->kind == PEER_CHUNK && message->body.size > 0) {
        shipping->transfers +=
            message->chunk.term != shipping->term || message->chunk.transfer != shipping->transfer;
        shipping->term = message->chunk.term;
        shipping->transfer = message->chunk.transfer;
        shipping->chunks++;
    }
    if (message->kind == PEER_CHUNK_REPLY && ++shipping->replies == shipping->fatal_reply) {
        machine_schedule(parcel->from, 0,
                         (Event){kill_receiver, cluster_process(shipping->cluster, parcel->from)});
    }
    return true;
}

/* With a checkpoint of more chunks than are sent at once. */
static void outrun(World *world, Machine *leader)
{
    for (size_t key = 0; key < 3; key++) {
        script_do(world, script_put(key, 1, 30 * KIB), leader);
    }
    script_outrun(world, leader);
}

/* False if the install needed no such step, and so went through. */
static bool crash_in_install(Crash crash, bool at_message, size_t step)
{
    Plan plan = plan_quiet(3);
    Stage stage = script_stage(step, &plan);
    World *world = stage.world;
    Shipping shipping = {.fatal_reply = at_message ? step + 1 : 0, .cluster = &world->cluster};

    network_isolate(&world->network, stage.c, FOREVER);
    outrun(world, stage.a);
    network_filter(&world->network, watch_shipping, &shipping);
    process_crash_after(world_process(world, stage.c), at_message ? UINT32_MAX : step, crash, 0);
    network_isolate(&world->network, stage.c, 0);
    world_await(world, script_is_level, stage.c, "C to catch up");
    bool crashed = stage.c->run > 1;

    assert_true(shipping.chunks > 1);
    steps_converge(world);
    world_destroy(world);
    return crashed;
}

static void crash_in_checkpoint_install(void **state)
{
    (void)state;
    for (Crash crash = CRASH_PROCESS; crash <= CRASH_POWER; crash++) {
        size_t operations = 0;
        size_t messages = 0;

        while (crash_in_install(crash, false, operations)) {
            operations++;
        }
        while (crash_in_install(crash, true, messages)) {
            messages++;
        }
        assert_true(operations >= 10 && messages >= 2);
    }
}

static bool has_begun(World *world, void *shipping)
{
    (void)world;
    return ((const Shipping *)shipping)->chunks > 0;
}

static void checkpoint_loop(void **state)
{
    Plan plan = plan_quiet(3);
    Shipping shipping = {0};

    (void)state;
    Stage stage = script_stage(1, &plan);
    World *world = stage.world;

    network_isolate(&world->network, stage.a, FOREVER);
    for (size_t i = 0; i < 500; i++) {
        script_send(world, script_put(KEY_X, i, 0), stage.a);
    }
    world_run_for(world, 2 * SECOND_US);
    Machine *leader = script_await_leader(world);
    assert_true(script_state(world, stage.a)->durable >= world->ledger.committed + 400);
    outrun(world, leader);

    /* While A's disk is slow to take the checkpoint, the leader makes newer ones. */
    network_filter(&world->network, watch_shipping, &shipping);
    network_isolate(&world->network, stage.a, 0);
    world_await(world, has_begun, &shipping, "the first chunk");
    stage.a->hung_until_us = world->sim.now_us + 2 * SECOND_US;
    for (size_t i = 1; i <= 150; i++) {
        script_do(world, script_put(KEY_Y, i, 0), leader);
        world_run_for(world, 20 * MILLISECOND_US);
        if (i % 20 == 0) {
            script_do(world, (Errand){.kind = ERRAND_CHECKPOINT}, leader);
        }
    }
    world_await(world, script_is_level, stage.a, "A to catch up");
    steps_converge(world);
    assert_int_equal(shipping.transfers, 1);
    world_destroy(world);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(old_term_commit),
        cmocka_unit_test(early_membership_change_waits_for_the_first_commit),
        cmocka_unit_test(early_membership_change_cannot_free_a_cut_off_leader),
        cmocka_unit_test(a_checkpoint_leaves_out_a_membership_that_never_commits),
        cmocka_unit_test(crash_in_checkpoint_install),
        cmocka_unit_test(checkpoint_loop),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
