/* Messages and memberships as bytes. */
#include "replication/tests/raft_cluster.h"

static bool decodes(Bytes bytes)
{
    RaftMessage message;
    Buffer table = {0};
    bool decoded = raft_message_decode(bytes, &message, &table);

    buffer_free(&table);
    return decoded;
}

static bool survives(RaftMessage message)
{
    Buffer bytes = {0};

    raft_message_encode(&message, &bytes);
    bool decoded = decodes(buffer_bytes(&bytes));
    buffer_free(&bytes);
    return decoded;
}

static void message_comes_back_with_every_field(void **state)
{
    (void)state;
    const LogEntry entries[] = {{3, LOG_NOOP}, {4, LOG_RECORD, bytes_of_string("record")}};
    RaftMessage sent = {RAFT_APPEND, 5,  true, false, true, {6, 2},     {7, entries, 2},
                        8,           10, 9,    11,    12,   UINT64_MAX, 13};
    RaftMessage got;
    Buffer bytes = {0};
    Buffer table = {0};

    raft_message_encode(&sent, &bytes);
    assert_true(raft_message_decode(buffer_bytes(&bytes), &got, &table));
    assert_true(got.kind == RAFT_APPEND && got.term == 5 && got.refused && !got.transfer);
    assert_true(got.urgent && got.position.index == 6 && got.position.term == 2);
    assert_true(got.committed == 8 && got.held == 10 && got.durable == 9 && got.attempt == 11);
    assert_true(got.round == 12 && got.run == UINT64_MAX && got.ticket == 13);
    assert_true(got.entries.first == 7 && got.entries.count == 2);
    assert_true(bytes_equal(got.entries.entries[1].data, entries[1].data));

    for (size_t size = 0; size < bytes.size; size++) {
        assert_false(decodes(bytes_of(bytes.data, size)));
    }
    *buffer_extend(&bytes, 1) = 0;
    assert_false(decodes(buffer_bytes(&bytes)));
    buffer_free(&bytes);
    buffer_free(&table);
}

static bool entry_survives(RaftMessageKind kind, LogEntry entry)
{
    return survives((RaftMessage){kind, 5, .position = {6, 3}, .entries = {7, &entry, 1}});
}

static void impossible_messages_are_refused(void **state)
{
    (void)state;
    Bytes junk = bytes_of_string("junk");

    assert_true(entry_survives(RAFT_APPEND, (LogEntry){3, LOG_RECORD, junk}));
    assert_false(entry_survives(RAFT_VOTE, (LogEntry){3, LOG_RECORD, junk}));
    assert_false(entry_survives(RAFT_APPEND, (LogEntry){2, LOG_RECORD, junk}));
    assert_false(entry_survives(RAFT_APPEND, (LogEntry){6, LOG_RECORD, junk}));
    assert_false(entry_survives(RAFT_APPEND, (LogEntry){3, LOG_NOOP, junk}));
    assert_false(entry_survives(RAFT_APPEND, (LogEntry){3, LOG_MEMBERSHIP, junk}));
    assert_false(entry_survives(RAFT_APPEND, (LogEntry){3, LOG_MEMBERSHIP + 1, junk}));
    assert_false(survives((RaftMessage){RAFT_STAND + 1}));
    assert_false(survives((RaftMessage){RAFT_VOTE, UINT64_MAX}));
    assert_false(survives((RaftMessage){RAFT_VOTE, 1, .position = {1, 2}}));
    assert_false(survives((RaftMessage){RAFT_APPEND, 1, .position = {UINT64_MAX, 1}}));
    assert_false(survives((RaftMessage){RAFT_APPEND_REPLY, 1, .held = 1, .durable = 2}));
}

/* Whatever passes the decoder is safe to give to a new follower. */
static void changed_bytes_are_refused_or_harmless(void **state)
{
    (void)state;
    Buffer members = {0};
    Buffer bytes = {0};
    Buffer table = {0};
    size_t accepted = 0;

    found(3);
    cluster.options.self = B;
    membership_encode(&cluster.founders, &members);
    const LogEntry entries[] = {{1, LOG_NOOP}, {1, LOG_MEMBERSHIP, buffer_bytes(&members)}};
    raft_message_encode(&(RaftMessage){RAFT_APPEND, 1, .entries = {1, entries, 2}}, &bytes);
    for (size_t change = 0; change < bytes.size * 256; change++) {
        Raft *raft = raft_create(&cluster.options, 0, 0, (LogPosition){0}, &cluster.founders);
        RaftMessage message;
        RaftAction action;

        bytes.data[change / 256] ^= (uint8_t)change;
        if (raft_message_decode(buffer_bytes(&bytes), &message, &table)) {
            accepted++;
            raft_receive(raft, A, &message);
            while (raft_next_action(raft, &action)) {
                assert_true(raft_state(raft).committed <= raft_state(raft).last);
            }
        }
        bytes.data[change / 256] ^= (uint8_t)change;
        raft_destroy(raft);
    }
    assert_in_range(accepted, bytes.size, bytes.size * 128);
    buffer_free(&members);
    buffer_free(&bytes);
    buffer_free(&table);
}

static bool membership_survives(const Membership *membership, Membership *copy)
{
    Buffer bytes = {0};

    membership_encode(membership, &bytes);
    Bytes in = buffer_bytes(&bytes);
    bool decoded = membership_decode(&in, copy) && in.size == 0;
    buffer_free(&bytes);
    return decoded;
}

static void membership_stays_sorted_and_bounded(void **state)
{
    (void)state;
    Membership members = {0};
    Membership copy;

    for (MemberId id = MEMBERS_MAX; id > 0; id--) {
        assert_true(membership_put(&members, &(Member){id, 100 + id, .voter = true}));
    }
    assert_false(membership_put(&members, &(Member){99}));
    assert_true(membership_put(&members, &(Member){3, 0, false, true, "tcp://c:1"}));
    membership_remove(&members, 1);
    membership_remove(&members, 99);

    assert_true(membership_survives(&members, &copy));
    assert_int_equal(copy.count, MEMBERS_MAX - 1);
    assert_int_equal(membership_voters(&copy), MEMBERS_MAX - 2);
    assert_string_equal(copy.members[1].address, "tcp://c:1");
    assert_true(membership_find_id(&copy, 3)->promote);
    assert_int_equal(membership_find(&copy, 104)->id, 4);
    assert_null(membership_find(&copy, 0));
}

static void impossible_memberships_are_refused(void **state)
{
    (void)state;
    Membership copy;

    assert_true(membership_survives(&(Membership){2, {{1, 0}, {2, 0}}}, &copy));
    assert_false(membership_survives(&(Membership){1, {{0, 7}}}, &copy));
    assert_false(membership_survives(&(Membership){1, {{1, 0, .voter = true}}}, &copy));
    assert_false(membership_survives(&(Membership){2, {{2, 7}, {1, 8}}}, &copy));
    assert_false(membership_survives(&(Membership){2, {{1, 7}, {1, 8}}}, &copy));
    assert_false(membership_survives(&(Membership){2, {{1, 7}, {2, 7}}}, &copy));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        STORY(message_comes_back_with_every_field),   STORY(impossible_messages_are_refused),
        STORY(changed_bytes_are_refused_or_harmless), STORY(membership_stays_sorted_and_bounded),
        STORY(impossible_memberships_are_refused),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
