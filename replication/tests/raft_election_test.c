/* Elections, failover, and leaders that give up their place. */
#include "replication/tests/raft_cluster.h"

static void three_nodes_elect_one_leader_and_keep_it(void **state)
{
    (void)state;
    found(3);
    pass(4 * ELECTION_MS);
    Incarnation leader = current_leader();
    assert_int_not_equal(leader, 0);
    Term term = state_of(leader).term;
    assert_int_equal(cache_entry(&cluster.history, 1)->kind, LOG_NOOP);

    pass(20 * ELECTION_MS);
    for (Incarnation node = A; node <= C; node++) {
        assert_int_equal(state_of(node).leader, leader);
        assert_int_equal(state_of(node).term, term);
        assert_true(is_caught_up(node));
    }
}

static void sole_voter_leads_as_soon_as_its_vote_is_durable(void **state)
{
    (void)state;
    found(1);
    assert_int_equal(state_of(A).role, RAFT_CANDIDATE);
    finish_write(A);
    assert_int_equal(state_of(A).role, RAFT_LEADER);
    assert_int_equal(state_of(A).committed, 0);
    finish_write(A);
    assert_int_equal(state_of(A).committed, 1);
}

static void vote_is_given_once_even_across_a_restart(void **state)
{
    (void)state;
    found(3);
    host_receive(C, A, &(RaftMessage){RAFT_VOTE, .term = 1});
    assert_int_equal(cluster.packet_count, 0);
    finish_write(C);
    assert_int_equal(cluster.packet_count, 1);

    crash(C, 0);
    start(C);
    host_receive(C, B, &(RaftMessage){RAFT_VOTE, .term = 1});
    settle();
    assert_int_equal(cluster.nodes[C].disk.voted_for, A);
}

static void node_that_lacks_a_commit_cannot_win(void **state)
{
    (void)state;
    found_with_leader_a(3);
    isolate(C);
    write_records(A, 1);
    crash(A, 0);
    heal();

    cluster.favourite = C;
    pass(10 * ELECTION_MS);
    assert_int_equal(state_of(C).term, 1);
    host_receive(C, A, &(RaftMessage){RAFT_STAND, .term = 1});
    settle();
    assert_int_equal(state_of(C).role, RAFT_CANDIDATE);
}

static void pass_while_busy(Millis duration_ms)
{
    for (Millis passed_ms = 0; passed_ms < duration_ms; passed_ms += HEARTBEAT_MS) {
        for (Incarnation follower = B; follower <= C; follower++) {
            raft_peer_busy(core(A), follower);
            raft_peer_busy(core(follower), A);
        }
        pass(HEARTBEAT_MS);
    }
}

static void busy_leader_is_waited_for_but_not_for_ever(void **state)
{
    (void)state;
    found_with_leader_a(3);
    isolate(A);
    pass_while_busy(cluster.options.stall_ms);
    for (Incarnation node = A; node <= C; node++) {
        assert_int_equal(state_of(node).leader, A);
    }
    pass_while_busy(4 * ELECTION_MS);
    assert_int_not_equal(state_of(A).role, RAFT_LEADER);
    assert_int_not_equal(current_leader(), 0);
}

static void returning_node_does_not_depose_the_leader(void **state)
{
    (void)state;
    found_with_leader_a(3);
    isolate(C);
    pass(20 * ELECTION_MS);
    assert_int_equal(state_of(C).role, RAFT_PRE_CANDIDATE);

    heal();
    pass(2 * HEARTBEAT_MS);
    assert_int_equal(state_of(C).leader, A);
    assert_int_equal(state_of(C).term, 1);
}

static void one_cut_link_causes_no_election(void **state)
{
    (void)state;
    found_with_leader_a(3);
    cut(A, B);
    lose_connection(A, B);
    lose_connection(B, A);
    pass(20 * ELECTION_MS);

    LogIndex last = write_records(A, 1);
    assert_int_equal(state_of(A).committed, last);
    assert_int_equal(state_of(B).term, 1);
    assert_false(raft_progress(core(A), B).reachable);
    assert_true(raft_progress(core(A), C).reachable);
}

static void follower_of_a_live_leader_ignores_a_vote_request(void **state)
{
    (void)state;
    found_with_leader_a(3);
    host_receive(C, B, &(RaftMessage){RAFT_VOTE, .term = 2, .position = {1, 1}});
    assert_int_equal(state_of(C).term, 1);
}

static void leader_without_a_majority_steps_down(void **state)
{
    (void)state;
    found_with_leader_a(3);
    isolate(A);
    pass(ELECTION_MS - TICK_MS);
    assert_true(state_of(A).accepting);
    pass(TICK_MS);
    assert_int_equal(state_of(A).role, RAFT_FOLLOWER);
}

static void assert_failover_needs_no_timer(size_t voters, Incarnation first, Incarnation behind,
                                           bool together)
{
    cluster_reset(NULL);
    found_with_leader_a(voters);
    isolate(behind);
    write_records(A, 1);
    heal();
    crash(A, 0);

    lose_connection(first, A);
    if (!together) {
        settle();
    }
    for (Incarnation node = B; node <= voters; node++) {
        lose_connection(node, A);
    }
    settle();
    assert_int_not_equal(current_leader(), 0);
    assert_int_equal(state_of(current_leader()).term, 2);
}

static void survivors_elect_at_once_whoever_notices_first(void **state)
{
    (void)state;
    for (size_t voters = 3; voters <= 5; voters += 2) {
        for (Incarnation first = B; first <= voters; first++) {
            for (Incarnation behind = B; behind <= voters + 1; behind++) {
                assert_failover_needs_no_timer(voters, first, behind, true);
                assert_failover_needs_no_timer(voters, first, behind, false);
            }
        }
    }
}

static void best_ranked_node_without_a_majority_blocks_nobody(void **state)
{
    (void)state;
    found_with_leader_a(5);
    crash(A, 0);
    crash(E, 0);
    cut(B, D);
    pass(10 * ELECTION_MS);
    assert_int_equal(current_leader(), C);
}

static void leader_with_a_hung_disk_is_replaced(void **state)
{
    (void)state;
    found_with_leader_a(3);
    cluster.nodes[A].hung = true;
    LogIndex last = write_records(A, 1);
    assert_int_equal(state_of(A).committed, last);
    pass(STALL_MS);
    assert_int_equal(current_leader(), A);

    pass(TICK_MS);
    Incarnation successor = current_leader();
    assert_in_range(successor, B, C);
    pass(10 * ELECTION_MS);
    last = write_records(successor, 1);
    assert_int_equal(state_of(successor).committed, last);
    assert_int_equal(state_of(successor).term, 2);

    isolate(A);
    pass(4 * ELECTION_MS);
    assert_int_equal(state_of(A).role, RAFT_FOLLOWER);
}

static void transfer_waits_until_the_successor_has_the_log(void **state)
{
    (void)state;
    found_with_leader_a(3);
    isolate(C);
    write_records(A, 5);
    assert_true(raft_transfer(core(A), C));
    assert_false(state_of(A).accepting);

    heal();
    pass(HEARTBEAT_MS);
    assert_int_equal(current_leader(), C);
    assert_int_equal(state_of(A).leader, C);
    assert_int_equal(state_of(C).term, 2);
}

static void transfer_picks_the_best_placed_voter(void **state)
{
    (void)state;
    found_with_leader_a(3);
    isolate(B);
    write_records(A, 1);
    assert_true(raft_transfer(core(A), 0));
    act(A);
    settle();
    assert_int_equal(current_leader(), C);
}

static void transfer_to_a_dead_node_is_given_up(void **state)
{
    (void)state;
    found_with_leader_a(3);
    crash(C, 0);
    assert_false(raft_transfer(core(A), A));
    assert_false(raft_transfer(core(A), D));
    assert_false(raft_transfer(core(B), C));
    assert_true(raft_transfer(core(A), C));
    pass(ELECTION_MS);
    assert_true(state_of(A).accepting);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        STORY(three_nodes_elect_one_leader_and_keep_it),
        STORY(sole_voter_leads_as_soon_as_its_vote_is_durable),
        STORY(vote_is_given_once_even_across_a_restart),
        STORY(node_that_lacks_a_commit_cannot_win),
        STORY(busy_leader_is_waited_for_but_not_for_ever),
        STORY(returning_node_does_not_depose_the_leader),
        STORY(one_cut_link_causes_no_election),
        STORY(follower_of_a_live_leader_ignores_a_vote_request),
        STORY(leader_without_a_majority_steps_down),
        STORY(survivors_elect_at_once_whoever_notices_first),
        STORY(best_ranked_node_without_a_majority_blocks_nobody),
        STORY(leader_with_a_hung_disk_is_replaced),
        STORY(transfer_waits_until_the_successor_has_the_log),
        STORY(transfer_picks_the_best_placed_voter),
        STORY(transfer_to_a_dead_node_is_given_up),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
