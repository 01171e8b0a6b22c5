/* ReadIndex. The cluster checks each answer against what was committed when the read began. */
#include "replication/tests/raft_cluster.h"

static size_t reads_waiting(Incarnation node)
{
    return cluster.nodes[node].read_count;
}

static void every_node_reads_the_newest_commit(void **state)
{
    (void)state;
    found_with_leader_a(3);
    LogIndex last = write_records(A, 3);
    for (Incarnation node = A; node <= C; node++) {
        begin_read(node);
        settle();
        assert_int_equal(cluster.nodes[node].read_index, last);
    }
}

static void sole_voter_reads_without_a_message(void **state)
{
    (void)state;
    found_with_leader_a(1);
    begin_read(A);
    assert_int_equal(reads_waiting(A), 0);
}

static void reads_that_arrive_during_a_round_share_the_next(void **state)
{
    (void)state;
    found_with_leader_a(3);
    cluster.messages_sent = 0;
    for (size_t i = 0; i < 50; i++) {
        begin_read(A);
    }
    settle();
    assert_int_equal(reads_waiting(A), 0);
    assert_int_equal(cluster.messages_sent, 2 * 4);
}

static void reads_do_not_wait_for_disks(void **state)
{
    (void)state;
    found_with_leader_a(3);
    cluster.nodes[A].hung = cluster.nodes[B].hung = cluster.nodes[C].hung = true;
    LogIndex last = write_records(A, 1);
    begin_read(B);
    settle();
    assert_int_equal(cluster.nodes[B].read_index, last - 1);
}

static void paused_leader_gives_no_stale_read(void **state)
{
    (void)state;
    found_with_leader_a(3);
    begin_read(A);
    cluster.nodes[A].paused = true;
    elect(B);
    LogIndex last = write_records(B, 1);

    /* It wakes with its clock unmoved, and the replies to its first round still to come. */
    cluster.nodes[A].paused = false;
    begin_read(A);
    settle();
    pass(HEARTBEAT_MS);
    assert_int_equal(reads_waiting(A), 0);
    assert_int_equal(cluster.nodes[A].read_index, last);
}

static bool tells_of_a_commit(Incarnation from, Incarnation to, const RaftMessage *message)
{
    (void)from;
    (void)to;
    return message->kind == RAFT_APPEND && message->committed > 1;
}

static void new_leader_answers_only_after_its_first_commit(void **state)
{
    (void)state;
    found_with_leader_a(3);
    cluster.loses = tells_of_a_commit;
    LogIndex last = write_records(A, 1);
    crash(A, 0);
    heal();
    lose_connection(B, A);
    lose_connection(C, A);
    while (state_of(B).role != RAFT_LEADER) {
        assert_true(step());
    }
    cluster.nodes[C].hung = true;
    begin_read(B);
    pass(2 * HEARTBEAT_MS);
    assert_int_equal(state_of(B).committed, last - 1);
    assert_int_equal(reads_waiting(B), 1);

    cluster.nodes[C].hung = false;
    settle();
    assert_int_equal(cluster.nodes[B].read_index, last + 1);
}

static void read_outlives_lost_messages_and_its_leader(void **state)
{
    (void)state;
    found_with_leader_a(3);
    isolate(C);
    begin_read(C);
    settle();
    heal();
    pass(HEARTBEAT_MS);
    assert_int_equal(reads_waiting(C), 0);

    crash(A, 0);
    begin_read(B);
    begin_read(C);
    elect(B);
    assert_int_equal(reads_waiting(B) + reads_waiting(C), 0);
}

static RaftMessage last_answer;

static bool note_answers(Incarnation from, Incarnation to, const RaftMessage *message)
{
    (void)from;
    (void)to;
    if (message->kind == RAFT_READ_INDEX_REPLY) {
        last_answer = *message;
    }
    return false;
}

static void old_answer_serves_no_later_read_even_after_a_restart(void **state)
{
    (void)state;
    found_with_leader_a(3);
    cluster.loses = note_answers;
    begin_read(C);
    settle();
    assert_int_equal(last_answer.ticket, 1);
    write_records(A, 1);
    heal();

    begin_read(C);
    host_receive(C, A, &last_answer);
    assert_int_equal(reads_waiting(C), 1);

    crash(C, 0);
    start(C);
    pass(HEARTBEAT_MS);
    begin_read(C);
    host_receive(C, A, &last_answer);
    assert_int_equal(reads_waiting(C), 1);
    settle();
    assert_int_equal(reads_waiting(C), 0);
}

static void news_of_a_commit_waits_for_entries_or_a_read_but_not_for_long(void **state)
{
    (void)state;
    cluster.options.notice_ms = 2;
    found_with_leader_a(3);
    LogIndex first = write_records(A, 1);
    assert_true(state_of(B).committed < first && state_of(A).owes_notice);

    LogIndex second = write_records(A, 1);
    assert_int_equal(state_of(B).committed, first);
    tick(A, 2);
    settle();
    assert_int_equal(state_of(B).committed, second);
    assert_false(state_of(A).owes_notice);

    LogIndex third = write_records(A, 1);
    begin_read(C);
    settle();
    assert_int_equal(state_of(C).committed, third);
}

static void news_of_a_commit_that_is_hastened_goes_at_once(void **state)
{
    (void)state;
    cluster.options.notice_ms = 2;
    found_with_leader_a(3);
    LogIndex index = propose(A, 100);

    raft_hasten_notice(core(A));
    act(A);
    settle();
    assert_int_equal(state_of(B).committed, index);
    assert_int_equal(state_of(C).committed, index);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        STORY(news_of_a_commit_waits_for_entries_or_a_read_but_not_for_long),
        STORY(news_of_a_commit_that_is_hastened_goes_at_once),
        STORY(every_node_reads_the_newest_commit),
        STORY(sole_voter_reads_without_a_message),
        STORY(reads_that_arrive_during_a_round_share_the_next),
        STORY(reads_do_not_wait_for_disks),
        STORY(paused_leader_gives_no_stale_read),
        STORY(new_leader_answers_only_after_its_first_commit),
        STORY(read_outlives_lost_messages_and_its_leader),
        STORY(old_answer_serves_no_later_read_even_after_a_restart),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
