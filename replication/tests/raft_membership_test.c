/* Learners, and changes of membership. */
#include "replication/tests/raft_cluster.h"

static void add_learner_d(void)
{
    start(D);
    propose_member(A, (Member){D, D});
    settle();
}

static void learner_follows_but_neither_counts_nor_stands(void **state)
{
    (void)state;
    found_with_leader_a(2);
    add_learner_d();
    begin_read(D);
    settle();
    assert_int_equal(cluster.nodes[D].read_index, 2);
    assert_false(raft_transfer(core(A), D));

    crash(B, 0);
    LogIndex last = write_records(A, 1);
    begin_read(A);
    pass(4 * ELECTION_MS);
    assert_int_equal(state_of(D).durable, last);
    assert_int_equal(state_of(A).committed, last - 1);
    assert_int_equal(cluster.nodes[A].read_count, 1);
    assert_int_equal(current_leader(), 0);
    assert_int_equal(state_of(D).role, RAFT_FOLLOWER);
}

static void single_node_grows_to_three(void **state)
{
    (void)state;
    found_with_leader_a(1);
    for (MemberId id = B; id <= C; id++) {
        cluster.messages_sent = 0;
        propose_member(A, (Member){id, 0});
        settle();
        assert_true(id != B || cluster.messages_sent == 0);
        start(id);
        propose_member(A, (Member){id, id});
        assert_false(state_of(A).may_change_membership);
        settle();
        propose_member(A, (Member){id, id, .voter = true});
        settle();
    }
    crash(A, 0);
    elect(C);
    assert_true(is_caught_up(B));
    assert_int_equal(raft_membership_at(core(C), 1)->count, 1);
    assert_int_equal(membership_voters(raft_membership(core(C))), 3);
}

static void promoted_learner_votes_before_it_knows(void **state)
{
    (void)state;
    found_with_leader_a(3);
    add_learner_d();
    isolate(D);
    propose_member(A, (Member){D, D, .voter = true});
    settle();
    crash(A, 0);
    heal();
    assert_false(membership_is_voter(raft_membership(core(D)), D));

    elect(B);
    assert_int_equal(cluster.nodes[D].disk.voted_for, B);
}

static void new_leader_changes_nothing_before_its_first_commit(void **state)
{
    (void)state;
    found_with_leader_a(3);
    assert_true(raft_transfer(core(A), B));
    act(A);
    while (state_of(B).role != RAFT_LEADER) {
        assert_true(step());
    }
    assert_true(state_of(B).accepting);
    assert_false(state_of(B).may_change_membership);
    settle();
    assert_true(state_of(B).may_change_membership);
}

static void cut_off_leader_cannot_remove_its_peers(void **state)
{
    (void)state;
    found_with_leader_a(3);
    isolate(A);
    propose_removal(A, B);
    settle();
    assert_false(state_of(A).may_change_membership);
    assert_int_equal(raft_membership(core(A))->count, 2);

    elect(B);
    heal();
    pass(HEARTBEAT_MS);
    assert_true(is_caught_up(A));
    assert_int_equal(raft_membership(core(A))->count, 3);
}

static void removed_leader_hands_over_once_that_commits(void **state)
{
    (void)state;
    found_with_leader_a(3);
    cluster.nodes[C].hung = true;
    LogIndex removal = propose_removal(A, A);
    settle();
    assert_int_equal(state_of(A).committed, removal - 1);
    assert_int_equal(current_leader(), A);
    assert_false(state_of(A).accepting);

    cluster.nodes[C].hung = false;
    settle();
    assert_in_range(current_leader(), B, C);
    pass(4 * ELECTION_MS);
    assert_int_equal(state_of(A).role, RAFT_FOLLOWER);
}

static void leader_whose_removal_is_uncommitted_stands_again(void **state)
{
    (void)state;
    found_with_leader_a(2);
    isolate(A);
    LogIndex removal = propose_removal(A, A);
    settle();
    crash(A, 0);
    start(A);
    heal();
    pass(6 * ELECTION_MS);
    assert_int_equal(current_leader(), B);
    assert_true(state_of(B).committed > removal);
    assert_null(membership_find(raft_membership(core(B)), A));
}

static void removed_node_does_not_disturb_the_rest(void **state)
{
    (void)state;
    found_with_leader_a(3);
    propose_removal(A, C);
    pass(20 * ELECTION_MS);
    assert_int_equal(current_leader(), A);
    assert_int_equal(state_of(A).term, 1);
}

/* D is B with an emptied directory. */
static void wiped_node_has_no_vote_until_it_is_readmitted(void **state)
{
    (void)state;
    found_with_leader_a(3);
    isolate(C);
    LogIndex last = write_records(A, 1);
    crash(A, 0);
    crash(B, 0);
    start(D);
    heal();
    pass(4 * ELECTION_MS);
    host_receive(C, D, &(RaftMessage){RAFT_PRE_VOTE_REPLY, .term = 2});
    assert_int_equal(state_of(C).role, RAFT_PRE_CANDIDATE);

    start(A);
    elect(A);
    propose_member(A, (Member){B, D, .promote = true});
    settle();
    assert_true(is_caught_up(D));
    propose_member(A, (Member){B, D, .voter = true});
    settle();
    crash(A, 0);
    elect(D);
    assert_int_equal(raft_term_at(core(D), last), 1);
}

static void checkpoint_brings_its_membership(void **state)
{
    (void)state;
    found_with_leader_a(3);
    propose_member(A, (Member){D, D});
    settle();
    compact(A);
    start(D);
    pass(HEARTBEAT_MS);
    assert_int_equal(cluster.nodes[D].checkpoints_received, 1);
    assert_non_null(membership_find(raft_membership(core(D)), D));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        STORY(learner_follows_but_neither_counts_nor_stands),
        STORY(single_node_grows_to_three),
        STORY(promoted_learner_votes_before_it_knows),
        STORY(new_leader_changes_nothing_before_its_first_commit),
        STORY(cut_off_leader_cannot_remove_its_peers),
        STORY(removed_leader_hands_over_once_that_commits),
        STORY(leader_whose_removal_is_uncommitted_stands_again),
        STORY(removed_node_does_not_disturb_the_rest),
        STORY(wiped_node_has_no_vote_until_it_is_readmitted),
        STORY(checkpoint_brings_its_membership),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
