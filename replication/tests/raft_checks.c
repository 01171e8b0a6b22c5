/* What must hold after every event, checked against the model disks and the one history. */
#include "replication/tests/raft_cluster.h"

static Term history_term_at(LogIndex index)
{
    return index == 0 ? 0 : cache_entry(&cluster.history, index)->term;
}

static bool disk_holds(const ModelDisk *disk, LogIndex index, Term term)
{
    if (index <= disk->checkpoint.position.index) {
        return history_term_at(index) == term;
    }
    return index <= disk->wal.last && cache_entry(&disk->wal, index)->term == term;
}

static void check_own_disk_holds(const Node *node, LogIndex index)
{
    bool compacted = index < raft_state(node->raft).base;

    assert_true(disk_holds(&node->disk, index,
                           compacted ? history_term_at(index) : raft_term_at(node->raft, index)));
}

static void check_majority_holds(const Node *leader, LogIndex index, Term term)
{
    const Membership *membership = raft_membership(leader->raft);
    size_t holders = 0;

    for (size_t i = 0; i < membership->count; i++) {
        const Member *member = &membership->members[i];
        const ModelDisk *disk = &cluster.nodes[member->incarnation].disk;

        holders += member->voter && disk->term >= term && disk_holds(disk, index, term);
    }
    assert_true(2 * holders > membership_voters(membership));
}

static void check_commits(Node *node, RaftState state)
{
    assert_in_range(state.committed, node->applied, state.last);
    if (state.committed > cluster.history.last) {
        assert_int_equal(state.role, RAFT_LEADER);
        check_majority_holds(node, state.committed, state.term);
        cluster.history_term = state.term;
    }
    while (node->applied < state.committed) {
        LogEntry entry = raft_entry(node->raft, ++node->applied);

        if (node->applied > cluster.history.last) {
            cache_append(&cluster.history, &entry);
        }
        const LogEntry *agreed = cache_entry(&cluster.history, node->applied);
        assert_int_equal(entry.term, agreed->term);
        assert_int_equal(entry.kind, agreed->kind);
        assert_true(bytes_equal(entry.data, agreed->data));
    }
}

static void check_leader(const Node *node, RaftState state)
{
    LogIndex newest = cluster.history.last;

    assert_true(state.term < TERMS_MAX);
    assert_true(cluster.leaders[state.term] == 0 || cluster.leaders[state.term] == node->self);
    cluster.leaders[state.term] = node->self;
    assert_int_equal(node->disk.term, state.term);
    assert_int_equal(node->disk.voted_for, node->self);
    if (state.term >= cluster.history_term) {
        assert_in_range(newest, state.base, state.last);
        assert_int_equal(raft_term_at(node->raft, newest), history_term_at(newest));
    }
}

/* A host that stages entries must hear of every one that is removed. */
static void check_truncation(Node *node, RaftState state)
{
    LogIndex removed = raft_take_truncation(node->raft);
    LogPosition staged = node->staged;
    bool intact =
        staged.index < state.base ||
        (staged.index <= state.last && raft_term_at(node->raft, staged.index) == staged.term);

    assert_int_equal(removed == 0, intact);
    assert_true(removed == 0 || (removed > node->applied && removed <= staged.index));
    node->staged = (LogPosition){state.last, raft_term_at(node->raft, state.last)};
}

void check_state(Node *node)
{
    RaftState state = raft_state(node->raft);

    check_truncation(node, state);
    check_commits(node, state);
    check_own_disk_holds(node, state.durable);
    if (state.role == RAFT_LEADER) {
        check_leader(node, state);
    }
    if (state.role != RAFT_FOLLOWER && state.role != RAFT_LEADER) {
        assert_true(
            membership_is_voter(raft_membership(node->raft), node->self) ||
            membership_is_voter(raft_membership_at(node->raft, state.committed), node->self));
    }
}

static void check_vote_is_durable(const Node *node, Term term, Incarnation candidate)
{
    assert_true(node->disk.term > term ||
                (node->disk.term == term && node->disk.voted_for == candidate));
}

void check_message(const Node *node, Incarnation to, const RaftMessage *message)
{
    assert_in_range(to, A, NODES_END - 1);
    assert_int_not_equal(to, node->self);
    if (message->kind == RAFT_VOTE) {
        check_vote_is_durable(node, message->term, node->self);
    } else if (message->kind == RAFT_VOTE_REPLY && !message->refused) {
        check_vote_is_durable(node, message->term, to);
    } else if (message->kind == RAFT_APPEND_REPLY && message->durable > 0) {
        assert_int_equal(node->disk.term, message->term);
        check_own_disk_holds(node, message->durable);
    }
}

void check_disk(const ModelDisk *disk)
{
    assert_true(disk->committed <= cluster.history.last);
    assert_true(disk_holds(disk, disk->committed, history_term_at(disk->committed)));
    assert_true(disk->checkpoint.position.term <= disk->term);
    assert_true(disk->wal.last == disk->wal.base ||
                cache_entry(&disk->wal, disk->wal.last)->term <= disk->term);
}

void check_read(Node *node, uint64_t ticket, LogIndex index)
{
    size_t kept = 0;

    for (size_t i = 0; i < node->read_count; i++) {
        if (node->reads[i].ticket <= ticket) {
            assert_in_range(index, node->reads[i].floor, cluster.history.last);
        } else {
            node->reads[kept++] = node->reads[i];
        }
    }
    node->read_count = kept;
    node->read_index = index;
}
