/* Committing, repairing and writing the log. */
#include "replication/tests/raft_cluster.h"

static void commit_takes_three_messages_for_each_follower(void **state)
{
    (void)state;
    found_with_leader_a(3);
    cluster.messages_sent = 0;
    write_records(A, 5);
    assert_int_equal(cluster.messages_sent, 6);
    assert_true(is_caught_up(B) && is_caught_up(C));
    assert_int_equal(state_of(A).unsettled_bytes, 0);
}

static void only_durable_copies_count(void **state)
{
    (void)state;
    found_with_leader_a(3);
    cluster.nodes[A].hung = cluster.nodes[B].hung = true;
    LogIndex last = write_records(A, 1);
    pass(2 * ELECTION_MS);
    assert_int_equal(state_of(C).durable, last);
    assert_int_equal(state_of(A).committed, last - 1);
    assert_int_equal(state_of(A).unsettled_bytes, 100);
    assert_true(raft_progress(core(A), B).reachable);

    finish_write(A);
    assert_int_equal(state_of(A).committed, last);
}

static bool carries_entries(Incarnation from, Incarnation to, const RaftMessage *message)
{
    (void)from;
    (void)to;
    return message->entries.count > 0;
}

static bool carries_a_noop(Incarnation from, Incarnation to, const RaftMessage *message)
{
    return carries_entries(from, to, message) && message->entries.entries[0].kind == LOG_NOOP;
}

static bool is_append(Incarnation from, Incarnation to, const RaftMessage *message)
{
    (void)from;
    (void)to;
    return message->kind == RAFT_APPEND;
}

static void old_terms_entry_is_not_committed_by_counting_copies(void **state)
{
    (void)state;
    cluster.options.append_bytes = 1;
    found_with_leader_a(3);
    isolate(A);
    LogIndex x = write_records(A, 1);
    cluster.loses = is_append;
    elect(B);
    crash(B, 0);

    heal();
    cluster.loses = carries_a_noop;
    elect(A);
    assert_int_equal(raft_progress(core(A), C).match, x);
    assert_int_equal(state_of(A).committed, x - 1);

    crash(A, 0);
    heal();
    start(B);
    elect(B);
    assert_int_equal(cache_entry(&cluster.history, x)->term, 2);
    assert_true(is_caught_up(C));
}

static void long_conflicting_tail_is_replaced_in_a_few_messages(void **state)
{
    (void)state;
    cluster.options.append_bytes = cluster.options.window_bytes = cluster.options.cache_bytes = MIB;
    found_with_leader_a(3);
    isolate(A);
    write_records(A, 1000);
    elect(B);
    write_records(B, 500);
    assert_true(raft_transfer(core(B), C));
    pass(TICK_MS);
    heal();

    cluster.messages_sent = 0;
    pass(HEARTBEAT_MS);
    assert_true(is_caught_up(A));
    assert_int_equal(cluster.nodes[A].disk.wal.last, cluster.history.last);
    assert_true(cluster.messages_sent < 20);
}

static void lost_last_append_is_found_by_the_next_heartbeat(void **state)
{
    (void)state;
    found_with_leader_a(3);
    cluster.loses = carries_entries;
    LogIndex last = write_records(A, 1);
    heal();
    pass(HEARTBEAT_MS);
    assert_int_equal(state_of(B).committed, last);
}

static void truncation_during_a_write_acknowledges_none_of_it(void **state)
{
    (void)state;
    const LogEntry first[] = {{1, LOG_RECORD}, {1, LOG_RECORD}, {1, LOG_RECORD}};
    const LogEntry second[] = {{2, LOG_NOOP}};

    found_with_leader_a(3);
    host_receive(C, A,
                 &(RaftMessage){RAFT_APPEND, 1, .position = {1, 1}, .entries = {2, first, 3},
                                .attempt = 99});
    host_receive(C, B,
                 &(RaftMessage){RAFT_APPEND, 2, .position = {2, 1}, .entries = {3, second, 1}});
    assert_int_equal(state_of(C).last, 3);

    finish_write(C);
    assert_int_equal(cluster.nodes[C].disk.wal.last, 4);
    assert_int_equal(state_of(C).durable, 2);
    assert_int_equal(cluster.nodes[C].write.entries.first, 3);
    finish_write(C);
    assert_int_equal(cluster.nodes[C].disk.wal.last, 3);
    assert_int_equal(state_of(C).durable, 3);
}

static void commit_point_is_written_by_itself_after_a_heartbeat(void **state)
{
    (void)state;
    found_with_leader_a(3);
    LogIndex last = write_records(A, 1);
    size_t writes = cluster.nodes[B].writes;
    pass(HEARTBEAT_MS - TICK_MS);
    assert_int_equal(cluster.nodes[B].writes, writes);
    pass(ELECTION_MS);
    assert_int_equal(cluster.nodes[B].writes, writes + 1);

    crash(B, 0);
    start(B);
    assert_int_equal(state_of(B).committed, last);
}

static void one_write_is_bounded_in_entries_and_bytes(void **state)
{
    (void)state;
    const size_t counts[] = {65536, 2, 1, 1};

    found_with_leader_a(1);
    for (size_t i = 0; i < 65537; i++) {
        propose(A, 0);
    }
    propose(A, 15 * MIB);
    propose(A, 2 * MIB);
    propose(A, 17 * MIB);
    act(A);
    for (size_t i = 0; i < COUNT_OF(counts); i++) {
        assert_int_equal(cluster.nodes[A].write.entries.count, counts[i]);
        finish_write(A);
    }
    assert_true(is_caught_up(A));
}

static void write_notes_no_commit_beyond_its_own_entries(void **state)
{
    (void)state;
    found_with_leader_a(3);
    cluster.nodes[A].hung = true;
    LogIndex first = write_records(A, 1);
    propose(A, 16 * MIB);
    LogIndex last = write_records(A, 1);
    assert_int_equal(state_of(A).committed, last);

    finish_write(A);
    assert_int_equal(cluster.nodes[A].write.committed, first + 1);
}

static void impossible_replies_change_nothing(void **state)
{
    (void)state;
    found_with_leader_a(3);
    isolate(A);
    write_records(A, 1);
    host_receive(A, B, &(RaftMessage){RAFT_APPEND_REPLY, 1, .held = 99, .durable = 99});
    host_receive(A, D, &(RaftMessage){RAFT_APPEND_REPLY, 1, .held = 2, .durable = 2});
    for (uint64_t attempt = 0; attempt < 20; attempt++) {
        host_receive(A, B,
                     &(RaftMessage){RAFT_APPEND_REPLY, 1, .refused = true, .attempt = attempt,
                                    .position = {attempt * 7 % 5, attempt % 2}});
    }
    assert_int_equal(state_of(A).committed, 1);
    heal();
    pass(HEARTBEAT_MS);
    assert_int_equal(state_of(B).committed, 2);
}

static Status restore(LogIndex first, Term term, size_t count, LogIndex committed)
{
    const LogEntry entries[] = {{term, LOG_NOOP}, {term, LOG_NOOP}, {term, LOG_NOOP}};
    Error error;

    return raft_restore(core(A), (LogSlice){first, entries, count}, committed, &error);
}

static void restore_replays_overrides_and_refuses_an_impossible_wal(void **state)
{
    (void)state;
    cluster.options.self = A;
    cluster.nodes[A].raft =
        raft_create(&cluster.options, 3, 0, (LogPosition){10, 1}, &cluster.founders);
    assert_int_equal(restore(10, 1, 3, 9), STATUS_OK);
    assert_int_equal(restore(12, 2, 3, 11), STATUS_OK);
    assert_int_equal(restore(15, 2, 0, 13), STATUS_OK);
    assert_int_equal(raft_term_at(core(A), 11), 1);
    assert_int_equal(raft_term_at(core(A), 12), 2);
    assert_int_equal(state_of(A).durable, 14);
    assert_int_equal(state_of(A).committed, 13);

    assert_int_equal(restore(16, 2, 1, 13), STATUS_DAMAGED); /* a gap */
    assert_int_equal(restore(13, 3, 1, 13), STATUS_DAMAGED); /* over a commit */
    assert_int_equal(restore(15, 1, 1, 13), STATUS_DAMAGED); /* a falling term */
    assert_int_equal(restore(15, 4, 1, 13), STATUS_DAMAGED); /* ahead of the vote */
    assert_int_equal(restore(15, 2, 1, 16), STATUS_DAMAGED); /* a commit past the end */
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        STORY(commit_takes_three_messages_for_each_follower),
        STORY(only_durable_copies_count),
        STORY(old_terms_entry_is_not_committed_by_counting_copies),
        STORY(long_conflicting_tail_is_replaced_in_a_few_messages),
        STORY(lost_last_append_is_found_by_the_next_heartbeat),
        STORY(truncation_during_a_write_acknowledges_none_of_it),
        STORY(commit_point_is_written_by_itself_after_a_heartbeat),
        STORY(one_write_is_bounded_in_entries_and_bytes),
        STORY(write_notes_no_commit_beyond_its_own_entries),
        STORY(impossible_replies_change_nothing),
        STORY(restore_replays_overrides_and_refuses_an_impossible_wal),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
