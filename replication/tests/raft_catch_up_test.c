/* Flow control, and followers that are fed from the WAL or from a checkpoint. */
#include "replication/tests/raft_cluster.h"

static void appends_are_pipelined_up_to_the_window(void **state)
{
    (void)state;
    found_with_leader_a(3);
    cluster.nodes[C].paused = true;
    write_records(A, 500);

    size_t sent_bytes = (raft_progress(core(A), C).next - 2) * 100;
    assert_in_range(sent_bytes, cluster.options.window_bytes / 2, cluster.options.window_bytes);
    assert_true(is_caught_up(B));
    cluster.nodes[C].paused = false;
    settle();
    assert_true(is_caught_up(C));
}

static void slow_disk_gets_one_window_whoever_leads(void **state)
{
    (void)state;
    found_with_leader_a(3);
    cluster.nodes[C].hung = true;
    for (size_t i = 0; i < 10; i++) {
        Incarnation leader = current_leader();

        write_records(leader, 100);
        lose_connection(leader, C);
        assert_true(raft_transfer(core(leader), leader == A ? B : A));
        pass(HEARTBEAT_MS);
    }
    assert_in_range(state_of(C).unsettled_bytes, 1, cluster.options.window_bytes);

    cluster.nodes[C].hung = false;
    pass(HEARTBEAT_MS);
    assert_true(is_caught_up(C));
}

static void leave_c_behind(size_t records)
{
    found_with_leader_a(3);
    crash(C, 0);
    write_records(A, records);
}

static void short_absence_is_made_up_from_memory(void **state)
{
    (void)state;
    leave_c_behind(50);
    start(C);
    pass(HEARTBEAT_MS);
    assert_true(is_caught_up(C));
    assert_int_equal(cluster.nodes[A].loads, 0);
}

static void long_absence_is_made_up_from_the_wal(void **state)
{
    (void)state;
    leave_c_behind(1000);
    pass(ELECTION_MS);
    assert_int_equal(cluster.nodes[A].loads, 0);

    start(C);
    pass(HEARTBEAT_MS);
    assert_true(is_caught_up(C));
    assert_true(cluster.nodes[A].loads > 0);
    assert_int_equal(cluster.nodes[C].checkpoints_received, 0);
}

static void failed_load_is_repeated_once_a_heartbeat(void **state)
{
    (void)state;
    leave_c_behind(1000);
    cluster.nodes[A].loads_fail = true;
    start(C);
    pass(10 * HEARTBEAT_MS);
    assert_in_range(cluster.nodes[A].loads, 9, 11);

    cluster.nodes[A].loads_fail = false;
    pass(HEARTBEAT_MS);
    assert_true(is_caught_up(C));
}

static void conflicting_tail_under_load_takes_one_checkpoint(void **state)
{
    (void)state;
    found_with_leader_a(3);
    isolate(A);
    write_records(A, 1000);
    elect(B);
    write_records(B, 200);
    compact(B);

    heal();
    for (size_t i = 0; i < 50; i++) {
        cluster.nodes[A].hung = i >= 5 && i < 25;
        write_records(B, 10);
        pass(TICK_MS);
    }
    assert_true(is_caught_up(A));
    assert_int_equal(cluster.nodes[A].checkpoints_received, 1);
}

/* Runs the cluster until a checkpoint is on its way, and takes that off the network. */
static Packet intercept_checkpoint(void)
{
    tick(A, HEARTBEAT_MS);
    for (;;) {
        Packet packet = network_take(0);

        if (packet.kind == PACKET_CHECKPOINT) {
            return packet;
        }
        network_deliver(packet);
    }
}

static void slow_checkpoint_is_not_doubled_and_a_failed_one_is_repeated(void **state)
{
    (void)state;
    leave_c_behind(10);
    compact(A);
    start(C);
    Packet checkpoint = intercept_checkpoint();
    write_records(A, 10);
    pass(4 * ELECTION_MS);
    assert_int_equal(cluster.nodes[C].checkpoints_received, 0);
    assert_int_equal(state_of(C).leader, A);

    network_lose(checkpoint);
    pass(HEARTBEAT_MS);
    assert_int_equal(cluster.nodes[C].checkpoints_received, 1);
    assert_true(is_caught_up(C));
}

static void checkpoint_during_a_write_is_acknowledged_only_once_installed(void **state)
{
    (void)state;
    leave_c_behind(10);
    compact(A);
    start(C);
    Packet checkpoint = intercept_checkpoint();
    cluster.nodes[C].hung = true;
    host_receive(C, A,
                 &(RaftMessage){RAFT_APPEND, 1, .position = {1, 1}, .attempt = 2,
                                .entries = cache_slice(&cluster.history, 1, KIB, 1)});
    tick(C, HEARTBEAT_MS);
    assert_true(cluster.nodes[C].writing);
    network_deliver(checkpoint);
    assert_int_equal(state_of(C).committed, 11);
    assert_false(raft_offer_checkpoint(core(C), (LogPosition){20, 1}, &cluster.founders));

    finish_write(C);
    pass(HEARTBEAT_MS);
    assert_true(cluster.nodes[C].write.install_checkpoint);
    assert_true(raft_progress(core(A), C).match <= 2);
    finish_write(C);
    settle();
    assert_int_equal(raft_progress(core(A), C).match, 11);
}

static void hung_follower_is_not_sent_checkpoint_after_checkpoint(void **state)
{
    (void)state;
    leave_c_behind(10);
    compact(A);
    start(C);
    pass(HEARTBEAT_MS);
    cluster.nodes[C].hung = true;
    for (size_t i = 0; i < 10; i++) {
        write_records(A, 100);
        compact(A);
        pass(HEARTBEAT_MS);
    }
    assert_int_equal(cluster.nodes[C].checkpoints_received, 1);

    cluster.nodes[C].hung = false;
    pass(2 * HEARTBEAT_MS);
    assert_true(is_caught_up(C));
}

static void hung_follower_is_sent_no_checkpoint_by_a_new_leader_either(void **state)
{
    (void)state;
    leave_c_behind(10);
    start(C);
    pass(HEARTBEAT_MS);
    cluster.nodes[C].hung = true;
    isolate(C);
    write_records(A, 300);
    pass(2 * HEARTBEAT_MS);
    compact(A);
    compact(B);
    assert_true(raft_transfer(core(A), B));
    pass(HEARTBEAT_MS);
    size_t before = cluster.nodes[C].checkpoints_received;

    heal();
    pass(20 * HEARTBEAT_MS);
    assert_int_equal(cluster.nodes[C].checkpoints_received, before);
    cluster.nodes[C].hung = false;
    pass(4 * HEARTBEAT_MS);
    assert_true(is_caught_up(C));
}

static void checkpoint_that_the_log_covers_is_declined(void **state)
{
    (void)state;
    found_with_leader_a(5);
    isolate(C);
    isolate(D);
    isolate(E);
    LogIndex last = write_records(A, 3);
    assert_false(raft_offer_checkpoint(core(B), (LogPosition){1, 1}, &cluster.founders));
    assert_false(raft_offer_checkpoint(core(B), (LogPosition){3, 1}, &cluster.founders));
    assert_int_equal(state_of(B).last, last);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        STORY(appends_are_pipelined_up_to_the_window),
        STORY(slow_disk_gets_one_window_whoever_leads),
        STORY(short_absence_is_made_up_from_memory),
        STORY(long_absence_is_made_up_from_the_wal),
        STORY(failed_load_is_repeated_once_a_heartbeat),
        STORY(conflicting_tail_under_load_takes_one_checkpoint),
        STORY(slow_checkpoint_is_not_doubled_and_a_failed_one_is_repeated),
        STORY(checkpoint_during_a_write_is_acknowledged_only_once_installed),
        STORY(hung_follower_is_not_sent_checkpoint_after_checkpoint),
        STORY(hung_follower_is_sent_no_checkpoint_by_a_new_leader_either),
        STORY(checkpoint_that_the_log_covers_is_declined),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
