/* A node's disk goes back to an earlier state. */
#include "replication/tests/raft_cluster.h"

/* Restarts the node with its log as it was at `last`. */
static void roll_back(Incarnation node, LogIndex last)
{
    ModelDisk *disk = &cluster.nodes[node].disk;

    crash(node, 0);
    cache_drop_after(&disk->wal, last);
    disk->committed = min_u64(disk->committed, last);
    start(node);
}

/* A leads, and only it and B have the last ten records. Returns the index before those. */
static LogIndex write_without_c(void)
{
    found_with_leader_a(3);
    LogIndex copied = write_records(A, 5);
    isolate(C);
    write_records(A, 10);
    return copied;
}

static void leader_refills_a_follower_that_has_lost_entries(void **state)
{
    (void)state;
    LogIndex copied = write_without_c();

    roll_back(B, copied);
    pass(2 * HEARTBEAT_MS);
    assert_true(is_caught_up(B));

    RaftAlarm alarm = raft_take_alarm(core(A));
    assert_int_equal(alarm.kind, RAFT_ALARM_ROLLBACK);
    assert_int_equal(alarm.peer, B);
    assert_int_equal(alarm.kept, copied);
    assert_int_equal(alarm.promised, copied + 10);
}

static void follower_that_has_lost_compacted_entries_gets_a_checkpoint(void **state)
{
    (void)state;
    LogIndex copied = write_without_c();

    compact(A);
    roll_back(B, copied);
    pass(4 * HEARTBEAT_MS);
    assert_true(is_caught_up(B));
    assert_int_equal(cluster.nodes[B].checkpoints_received, 1);
}

static void refusal_that_an_acknowledgement_overtook_is_no_alarm(void **state)
{
    (void)state;
    found_with_leader_a(3);
    LogIndex last = write_records(A, 2);
    RaftMessage refusal = {RAFT_APPEND_REPLY, state_of(A).term, .refused = true};

    refusal.position = (LogPosition){last - 2, refusal.term};
    /* Of any attempt so far: each began before those entries were acknowledged. */
    for (refusal.attempt = 10; refusal.attempt > 0; refusal.attempt--) {
        host_receive(A, B, &refusal);
    }
    assert_true(cluster.packet_count > 0);
    assert_int_equal(raft_take_alarm(core(A)).kind, RAFT_ALARM_NONE);
    assert_int_equal(raft_progress(core(A), B).match, last);
}

/* The cluster's own checks fail if a node leads without the whole history. */
static void node_that_has_learned_of_a_commit_helps_no_log_without_it(void **state)
{
    (void)state;
    LogIndex copied = write_without_c();
    LogPosition committed = raft_known_commit(core(A));

    crash(A, 0);
    roll_back(B, copied);
    raft_learn_commit(core(B), committed);
    heal();
    pass(10 * ELECTION_MS);
    assert_true(raft_lacks_commit(core(B)));
    assert_int_equal(current_leader(), 0);

    start(A);
    pass(10 * ELECTION_MS);
    assert_true(is_caught_up(B) && is_caught_up(C));
}

static void sole_voter_that_doubts_its_disk_waits_to_be_allowed(void **state)
{
    (void)state;
    cluster.options.doubts_alone = true;
    found(1);
    pass(10 * ELECTION_MS);
    assert_int_equal(current_leader(), 0);

    raft_allow_alone(core(A));
    pass(TICK_MS);
    assert_int_equal(current_leader(), A);
}

static void append_over_a_commit_is_a_contradiction_and_changes_nothing(void **state)
{
    (void)state;
    const LogEntry entry = {2, LOG_NOOP};

    found_with_leader_a(3);
    LogIndex last = write_records(A, 5);
    pass(HEARTBEAT_MS);
    raft_receive(core(C), B, &(RaftMessage){RAFT_APPEND, 2, .position = {last, 2}});
    assert_int_equal(raft_contradiction(core(C)).index, last);
    assert_false(raft_contradiction(core(C)).exact);

    raft_receive(core(C), B,
                 &(RaftMessage){RAFT_APPEND, 2, .position = {2, 1}, .entries = {3, &entry, 1}});
    assert_int_equal(raft_contradiction(core(C)).index, 3);
    assert_true(raft_contradiction(core(C)).exact);

    raft_receive(core(C), B,
                 &(RaftMessage){RAFT_APPEND, 2, .position = {last, 1},
                                .entries = {last + 1, &entry, 1}, .committed = last + 1});
    assert_int_equal(state_of(C).last, last);
    assert_int_equal(state_of(C).committed, last);
    assert_int_equal(raft_term_at(core(C), last), 1);
}

static void later_term_below_the_checkpoint_is_a_contradiction(void **state)
{
    (void)state;
    found_with_leader_a(3);
    write_records(A, 5);
    pass(HEARTBEAT_MS);
    compact(C);
    raft_receive(core(C), B, &(RaftMessage){RAFT_APPEND, 2, .position = {3, 1}});
    assert_int_equal(raft_contradiction(core(C)).index, 0);
    raft_receive(core(C), B, &(RaftMessage){RAFT_APPEND, 2, .position = {3, 2}});
    assert_int_equal(raft_contradiction(core(C)).index, 3);
}

/* Returns whether a read was confirmed. */
static bool take_actions(Raft *raft, RaftMessage *asked)
{
    RaftAction action;
    bool confirmed = false;

    while (raft_next_action(raft, &action)) {
        confirmed |= action.kind == RAFT_READ;
        if (action.kind == RAFT_SEND && action.message.kind == RAFT_READ_INDEX) {
            *asked = action.message;
        }
    }
    return confirmed;
}

static void read_waits_until_the_committed_log_is_matched_against_the_leaders(void **state)
{
    (void)state;
    RaftMessage asked = {0};

    found_with_leader_a(3);
    LogIndex last = write_records(A, 5);
    pass(HEARTBEAT_MS);
    raft_read(core(C));
    raft_receive(core(C), B, &(RaftMessage){RAFT_APPEND, 2, .position = {2, 1}});
    assert_false(take_actions(core(C), &asked));
    raft_receive(core(C), B,
                 &(RaftMessage){RAFT_READ_INDEX_REPLY, 2, .committed = last, .run = asked.run,
                                .ticket = asked.ticket});
    assert_false(take_actions(core(C), &asked));
    raft_receive(core(C), B, &(RaftMessage){RAFT_APPEND, 2, .position = {last, 1}});
    assert_true(take_actions(core(C), &asked));
}

static void second_leader_of_a_term_ends_that_term(void **state)
{
    (void)state;
    found_with_leader_a(3);
    Term term = state_of(A).term;

    for (Incarnation node = A; node <= B; node++) {
        host_receive(node, C, &(RaftMessage){RAFT_APPEND, term});
        assert_int_equal(raft_take_alarm(core(node)).kind, RAFT_ALARM_RIVAL);
        assert_int_equal(state_of(node).term, term + 1);
        assert_int_equal(state_of(node).leader, 0);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        STORY(leader_refills_a_follower_that_has_lost_entries),
        STORY(follower_that_has_lost_compacted_entries_gets_a_checkpoint),
        STORY(refusal_that_an_acknowledgement_overtook_is_no_alarm),
        STORY(node_that_has_learned_of_a_commit_helps_no_log_without_it),
        STORY(sole_voter_that_doubts_its_disk_waits_to_be_allowed),
        STORY(append_over_a_commit_is_a_contradiction_and_changes_nothing),
        STORY(later_term_below_the_checkpoint_is_a_contradiction),
        STORY(read_waits_until_the_committed_log_is_matched_against_the_leaders),
        STORY(second_leader_of_a_term_ends_that_term),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
