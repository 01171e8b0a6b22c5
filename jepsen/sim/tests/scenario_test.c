/* Faults that have broken other systems, played step by step. */
#include "jepsen/sim/probe.h"
#include "jepsen/sim/tests/script.h"

enum {
    KEY_X,
    KEY_Y
};

static void log_alone_and_die(Machine *leader, size_t key)
{
    LogIndex last = script_state(leader)->last;

    script_send(script_put(key, 1, 0), leader);
    world_run_for(leader->world, 20 * MILLISECOND_US);
    assert_int_equal(script_state(leader)->durable, last + 1);
    machine_crash(leader, CRASH_POWER, FOREVER);
}

static bool elect_one_and_lose_entries(World *world, const Parcel *parcel)
{
    bool stands = parcel->peer.kind == PEER_RAFT && parcel->raft.kind == RAFT_PRE_VOTE;

    return stands ? parcel->from == world->network.filter_state
                  : script_lose_entries(world, parcel);
}

static bool lose_entries_of_the_present_term(World *world, const Parcel *parcel)
{
    const LogSlice *slice = &parcel->raft.entries;

    (void)world;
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

    script_filter(world, elect_one_and_lose_entries, stage.b);
    log_alone_and_die(stage.a, KEY_X);
    world_await(world, script_leads, stage.b, "B to lead");
    log_alone_and_die(stage.b, KEY_Y);

    script_filter(world, lose_entries_of_the_present_term, NULL);
    machine_start(stage.a);
    world_await(world, script_leads, stage.a, "A to lead again");
    world_run_for(world, 300 * MILLISECOND_US);
    /* x is on two disks of three, and A knows it, but nobody may see it. */
    assert_int_equal(
        raft_progress(probe_raft(stage.a->replica), ledger_witness(stage.c)->incarnation).match,
        x_index);
    assert_int_equal(world->ledger.committed, x_index - 1);
    machine_crash(stage.a, CRASH_POWER, FOREVER);

    script_filter(world, NULL, NULL);
    machine_start(stage.b);
    world_await(world, script_is_established, stage.b, "B to lead again");
    machine_start(stage.a);
    assert_true(script_newest_cell(world, KEY_Y)->live);
    assert_false(script_newest_cell(world, KEY_X)->live);
    run_to_convergence(world);
    world_destroy(world);
}

static Errand removal_of(const Machine *machine)
{
    return (Errand){.kind = ERRAND_MEMBER_REMOVE, .timeout_ms = 5000, .member = machine->id};
}

static size_t voters_known_to(const Machine *machine)
{
    return membership_voters(raft_membership(probe_raft(machine->replica)));
}

static void early_membership_change_waits_for_the_first_commit(void **state)
{
    Plan plan = plan_quiet(3);
    Stage stage = script_stage(1, &plan);
    World *world = stage.world;

    (void)state;
    script_filter(world, script_lose_entries, NULL);
    script_send((Errand){.kind = ERRAND_TRANSFER, .timeout_ms = 5000, .member = stage.b->id},
                stage.a);
    world_await(world, script_leads, stage.b, "B to lead");
    const Sending *removal = script_send(removal_of(stage.c), stage.b);
    world_run_for(world, SECOND_US);
    assert_true(script_leads(world, stage.b));
    assert_int_equal(voters_known_to(stage.b), 3);
    assert_false(removal->answered);

    script_filter(world, NULL, NULL);
    world_run_for(world, SECOND_US);
    assert_true(removal->answered && removal->status == STATUS_OK);
    assert_int_equal(world->ledger.membership.count, 2);
    run_to_convergence(world);
    world_destroy(world);
}

static void early_membership_change_cannot_free_a_cut_off_leader(void **state)
{
    Plan plan = plan_quiet(3);
    Stage stage = script_stage(1, &plan);
    World *world = stage.world;

    (void)state;
    network_isolate(stage.a, FOREVER);
    script_send(removal_of(stage.b), stage.a);
    script_send(removal_of(stage.c), stage.a);
    script_send(script_put(KEY_X, 1, 0), stage.a);
    world_run_for(world, 6 * SECOND_US);
    assert_int_equal(voters_known_to(stage.a), 2);
    script_do(script_put(KEY_Y, 1, 0), stage.b);

    network_isolate(stage.a, 0);
    run_to_convergence(world);
    assert_int_equal(membership_voters(&world->ledger.membership), 3);
    assert_int_equal(voters_known_to(stage.a), 3);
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
    network_isolate(stage.a, FOREVER);
    script_send(removal_of(stage.b), stage.a);
    world_run_for(world, 20 * MILLISECOND_US);
    assert_int_equal(voters_known_to(stage.a), 2);
    script_do((Errand){.kind = ERRAND_CHECKPOINT}, stage.a);
    machine_crash(stage.a, CRASH_POWER, FOREVER);
    script_do(script_put(KEY_Y, 1, 0), script_await_leader(world));

    network_isolate(stage.a, 0);
    machine_start(stage.a);
    assert_true(script_state(stage.a)->base > 0);
    world_await(world, script_is_level, stage.a, "A to catch up");
    assert_int_equal(voters_known_to(stage.a), 3);
    world_destroy(world);
}

typedef struct Shipping {
    size_t shipments;
    Term term;
    uint64_t shipment;
    size_t chunks;
    size_t replies;
    size_t fatal_reply; /* 0: none */
} Shipping;

static void kill_receiver(World *world, const Event *event)
{
    (void)world;
    machine_crash(event->machine, event->machine->crash, 0);
}

static bool watch_shipping(World *world, const Parcel *parcel)
{
    Shipping *shipping = world->network.filter_state;
    const PeerMessage *message = &parcel->peer;

    if (message->kind == PEER_CHUNK && message->body.size > 0) {
        shipping->shipments +=
            message->chunk.term != shipping->term || message->chunk.shipment != shipping->shipment;
        shipping->term = message->chunk.term;
        shipping->shipment = message->chunk.shipment;
        shipping->chunks++;
    }
    if (message->kind == PEER_CHUNK_REPLY && ++shipping->replies == shipping->fatal_reply) {
        event_schedule(world, 0, (Event){kill_receiver, parcel->from});
    }
    return true;
}

/* With a checkpoint of more chunks than are sent at once. */
static void outrun(Machine *leader)
{
    for (size_t key = 0; key < 3; key++) {
        script_do(script_put(key, 1, 30 * KIB), leader);
    }
    script_outrun(leader);
}

/* False if the install needed no such step, and so went through. */
static bool crash_in_install(Crash crash, bool at_message, size_t step)
{
    Plan plan = plan_quiet(3);
    Stage stage = script_stage(step, &plan);
    Shipping shipping = {.fatal_reply = at_message ? step + 1 : 0};
    World *world = stage.world;

    network_isolate(stage.c, FOREVER);
    outrun(stage.a);
    script_filter(world, watch_shipping, &shipping);
    machine_crash_after(stage.c, at_message ? UINT32_MAX : step, crash, 0);
    network_isolate(stage.c, 0);
    world_await(world, script_is_level, stage.c, "C to catch up");
    bool crashed = stage.c->run > 1;

    assert_true(shipping.chunks > 1);
    run_to_convergence(world);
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

    network_isolate(stage.a, FOREVER);
    for (size_t i = 0; i < 500; i++) {
        script_send(script_put(KEY_X, i, 0), stage.a);
    }
    world_run_for(world, 2 * SECOND_US);
    Machine *leader = script_await_leader(world);
    assert_true(script_state(stage.a)->durable >= world->ledger.committed + 400);
    outrun(leader);

    /* While A's disk is slow to take the checkpoint, the leader makes newer ones. */
    script_filter(world, watch_shipping, &shipping);
    network_isolate(stage.a, 0);
    world_await(world, has_begun, &shipping, "the first chunk");
    stage.a->hung_until_us = world->now_us + 2 * SECOND_US;
    for (size_t i = 1; i <= 150; i++) {
        script_do(script_put(KEY_Y, i, 0), leader);
        world_run_for(world, 20 * MILLISECOND_US);
        if (i % 20 == 0) {
            script_do((Errand){.kind = ERRAND_CHECKPOINT}, leader);
        }
    }
    world_await(world, script_is_level, stage.a, "A to catch up");
    run_to_convergence(world);
    assert_int_equal(shipping.shipments, 1);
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
