/* Txns with branches, and the compaction mark. */
#include "engine/tests/story.h"
#include "wal/base/bounds.h"
#include "wal/base/lookup.h"
#include "wal/base/pack.h"
#include "wal/base/unpack.h"

#define WHEN(...) \
    .compares = (Compare[]){__VA_ARGS__}, .compare_count = COUNT_OF(((Compare[]){__VA_ARGS__}))
#define OPS(...) (TxnOp[]){__VA_ARGS__}, COUNT_OF(((TxnOp[]){__VA_ARGS__}))
#define THEN(...) .success = {OPS(__VA_ARGS__)}
#define ELSE(...) .failure = {OPS(__VA_ARGS__)}
#define NESTED(...) ((TxnOp){TXN_NESTED, .nested = &(Txn){__VA_ARGS__}})
#define TXN(story, ...) propose((story), (Proposal){PROPOSE_TXN, .txn = {{__VA_ARGS__}, plain}})

#define TXN_STORY(name) cmocka_unit_test_setup_teardown(name, begin_raised, story_end)

static int begin_raised(void **state)
{
    story_begin(state);
    raise_format(*state);
    return 0;
}

static Bytes plain(Bytes value, size_t bytes, Buffer *scratch)
{
    Bytes content;

    (void)bytes, (void)scratch;
    return unpack_bytes(&value, &content) ? content : bytes_of_string("other");
}

static Selection key(const char *name)
{
    return (Selection){text("%s", name)};
}

static Selection range(const char *from, const char *to)
{
    return (Selection){text("%s", from), true, text("%s", to)};
}

static Compare version_is(const char *name, int64_t version)
{
    return (Compare){key(name), COMPARE_VERSION, RELATION_EQUAL, version};
}

static TxnOp set(const char *name, const char *value)
{
    return (TxnOp){TXN_PUT, key(name), .put.value = text("%s", value)};
}

static TxnOp set_leased(const char *name, LeaseId lease)
{
    return (TxnOp){TXN_PUT, key(name), .put.lease = lease};
}

static TxnOp keep_value(const char *name)
{
    return (TxnOp){TXN_PUT, key(name), .put.keep_value = true};
}

static TxnOp erase(Selection keys)
{
    return (TxnOp){TXN_DELETE, keys};
}

static TxnOp read_at(int64_t revision)
{
    return (TxnOp){TXN_READ, key("a"), .revision = revision};
}

static void assert_whole_answer(const Story *story, const char *answer)
{
    assert_true(bytes_equal(buffer_bytes(&story->answer), json("%s", answer)));
}

/* Asks a leader and a view, which must agree. */
static bool holds(Story *story, Compare compare)
{
    bool at_view = false;
    View view;
    Error error;

    assert_int_equal(view_open(story->follower, VIEW_NEWEST, &view, &error), STATUS_OK);
    assert_true(view_compare(&view, &compare, plain, &at_view));
    view_close(&view);
    assert_int_equal(TXN(story, WHEN(compare)), STATUS_OK);
    assert_int_equal(lookup_field(buffer_bytes(&story->answer), "taken").size == 0, at_view);
    return at_view;
}

static void plain_put_has_the_record_of_a_native_one(void **state)
{
    Story *story = *state;
    Buffer native = {0};

    story->holding = true;
    commit_put(story, "a", "'é'");
    buffer_append(&native, buffer_bytes(&story->record));
    discard(story, story->index);
    assert_int_equal(TXN(story, THEN(set("a", "é"))), STATUS_OK);
    assert_true(bytes_equal(buffer_bytes(&story->record), buffer_bytes(&native)));
    assert_whole_answer(story, "{'commit': 1}");
    buffer_free(&native);

    story->holding = false;
    TXN(story, THEN(set("b", "\xff"), set("c", "")));
    assert_visible(story, VIEW_NEWEST, "b", "{'$base64': '/w=='}");
    assert_visible(story, VIEW_NEWEST, "c", "''");
}

static void nested_compares_see_the_data_as_it_was_before(void **state)
{
    Story *story = *state;

    TXN(story, THEN(set("a", "1"),
                    NESTED(WHEN(version_is("a", 1)), THEN(set("b", "1"), NESTED(0)),
                           ELSE(set("c", "1"), NESTED(THEN(set("d", "1"))))),
                    NESTED(WHEN(version_is("a", 0)), THEN(set("e", "1")))));
    assert_whole_answer(story, "{'commit': 1, 'taken': [true, false, true, true]}");
    assert_scan(story, VIEW_NEWEST, "a@1 c@1 d@1 e@1");
}

static void txn_that_changes_no_key_takes_no_commit_id(void **state)
{
    Story *story = *state;
    Selection too_long = {text("%*s", (int)KEY_BYTES_MAX + 1, "")};

    commit_put(story, "b", "1");
    TXN(story, THEN(erase(key("a")), erase(range("c", "")), erase(range("b", "b")),
                    erase(range("b", "a")), read_at(1)));
    assert_whole_answer(story, "{'commit': 1, 'unchanged': true}");
    TXN(story, WHEN(version_is("b", 0)), THEN(set("b", "2")));
    assert_whole_answer(story, "{'commit': 1, 'unchanged': true, 'taken': [false]}");
    TXN(story, THEN(erase(too_long), erase(range("a", ""))));
    assert_changes(story->follower, 1, "-b@2");
}

static void no_key_counts_as_zeros_but_has_no_value(void **state)
{
    Story *story = *state;

    commit_put(story, "gone", "1");
    commit_delete(story, "gone");
    for (Relation relation = RELATION_EQUAL; relation <= RELATION_NOT_EQUAL; relation++) {
        assert_false(holds(story, (Compare){key("gone"), COMPARE_VALUE, relation, 0, text("x")}));
        assert_int_equal(holds(story, (Compare){range("a", ""), COMPARE_COMMIT, relation, 0}),
                         relation == RELATION_EQUAL);
    }
}

static void compare_of_a_range_must_hold_for_each_key(void **state)
{
    Story *story = *state;

    commit_many(story, "k", 50);
    commit_put(story, "k00049", "'x'");
    assert_true(holds(story, (Compare){range("k", "l"), COMPARE_CREATED, RELATION_EQUAL, 1}));
    assert_false(holds(story, (Compare){range("k", "l"), COMPARE_COMMIT, RELATION_LESS, 2}));
    assert_true(holds(story, (Compare){range("k", "k00049"), COMPARE_COMMIT, RELATION_LESS, 2}));
    assert_true(
        holds(story, (Compare){range("k", ""), COMPARE_VALUE, RELATION_GREATER, 0, text("o")}));
    assert_true(holds(story, (Compare){range("k", "a"), COMPARE_VERSION, RELATION_EQUAL, 0}));
}

static void lease_ids_compare_as_signed(void **state)
{
    Story *story = *state;

    propose(story, (Proposal){PROPOSE_LEASE_CREATE, .lease = {UINT64_MAX, 50}});
    TXN(story, THEN(set_leased("a", UINT64_MAX)));
    assert_true(holds(story, (Compare){key("a"), COMPARE_LEASE, RELATION_EQUAL, -1}));
    assert_true(holds(story, (Compare){key("a"), COMPARE_LEASE, RELATION_LESS, 0}));
}

static void long_compare_pauses_and_is_too_long_for_an_impatient_view(void **state)
{
    Story *story = *state;
    Compare compare = {range("k", ""), COMPARE_VERSION, RELATION_EQUAL, 1};
    Proposal proposal = {PROPOSE_TXN, .txn = {{&compare, 1}, plain}};
    size_t budget = 1000;
    bool flag = false;
    View view;
    Error error;

    commit_many(story, "k", 20000);
    assert_int_equal(view_open(story->leader, VIEW_NEWEST, &view, &error), STATUS_OK);
    assert_false(view_compare(&view, &compare, plain, &flag));
    view_close(&view);

    engine_begin_proposal(story->leader, &proposal, story->now);
    assert_int_equal(engine_work(story->leader, &budget, &flag, &error), STATUS_OK);
    assert_false(flag);
    engine_discard(story->leader, story->index + 1);
    assert_false(holds(story, version_is("k00001", 2)));
}

static void put_may_keep_the_stored_value_or_the_lease(void **state)
{
    Story *story = *state;

    propose(story, (Proposal){PROPOSE_LEASE_CREATE, .lease = {7, 50}});
    commit_put(story, "a", "{'n': 1}");
    TXN(story, THEN((TxnOp){TXN_PUT, key("a"), .put = {.lease = 7, .keep_value = true}}));
    assert_visible(story, VIEW_NEWEST, "a", "{'n': 1}");
    TXN(story, THEN((TxnOp){TXN_PUT, key("a"), .put = {text("x"), .keep_lease = true}}));
    assert_visible(story, VIEW_NEWEST, "a", "'x'");
    assert_int_equal(entry_at(story, VIEW_NEWEST, "a").lease, 7);
    TXN(story, THEN(keep_value("a")));
    assert_int_equal(entry_at(story, VIEW_NEWEST, "a").lease, 0);
    assert_int_equal(entry_at(story, VIEW_NEWEST, "a").version, 4);
}

static void first_fault_on_the_path_refuses_the_whole_txn(void **state)
{
    Story *story = *state;

    assert_int_equal(TXN(story, THEN(set("a", "1"), keep_value("b"), set_leased("c", 9))),
                     STATUS_NOT_FOUND);
    assert_cause(story, CAUSE_NO_KEY);
    assert_int_equal(TXN(story, THEN(NESTED(THEN(set_leased("c", 9))), keep_value("b"))),
                     STATUS_NOT_FOUND);
    assert_cause(story, NULL);
    assert_int_equal(TXN(story, THEN(set("a", "1"), read_at(1))), STATUS_BAD_REQUEST);
    assert_cause(story, CAUSE_FUTURE);
    assert_scan(story, VIEW_NEWEST, "");

    assert_int_equal(TXN(story, THEN(set("a", "1")), ELSE(keep_value("b"), read_at(9))), STATUS_OK);
}

static void lease_of_another_owner_may_be_kept_but_not_given(void **state)
{
    Story *story = *state;
    Proposal proposal = {PROPOSE_TXN, .author = {9, json("'a'")},
                         .txn = {{THEN(set_leased("a", 7))}, plain}};

    propose(story, (Proposal){PROPOSE_LEASE_CREATE, .lease = {7, 50}});
    assert_int_equal(propose(story, proposal), STATUS_FORBIDDEN);
    TXN(story, THEN(set_leased("a", 7)));
    proposal.txn.root = (Txn){THEN((TxnOp){TXN_PUT, key("a"), .put.keep_lease = true})};
    assert_int_equal(propose(story, proposal), STATUS_OK);
    assert_int_equal(entry_at(story, VIEW_NEWEST, "a").lease, 7);
}

static void txn_keeps_indexes_in_step(void **state)
{
    Story *story = *state;

    begin_index(story, "by_n", "", "n", true);
    do_chores(story);
    commit_many(story, "k", 3);
    TXN(story, THEN(set("k00000", "x"), keep_value("k00001"), erase(key("k00002"))));
    assert_int_equal(TRANSACT(story, WRITES(put("a", "{'n': 0}"), put("b", "{'n': 2}"))),
                     STATUS_OK);
    assert_int_equal(TRANSACT(story, WRITES(put("c", "{'n': 1}"))), STATUS_UNIQUE_VIOLATION);
}

static void at_the_quota_a_txn_may_only_delete(void **state)
{
    Story *story = *state;

    story_restart(story, (EngineOptions){true, 100 * KIB});
    raise_format(story);
    commit_write(story, (Write){WRITE_PUT, text("a"), .put.value = long_string(100 * KIB)});
    assert_int_equal(TXN(story, THEN(erase(key("a")), set("b", "1"))), STATUS_NO_SPACE);
    assert_int_equal(propose(story, (Proposal){PROPOSE_LEASE_CREATE, .lease = {7, 50}}),
                     STATUS_NO_SPACE);
    assert_int_equal(TXN(story, THEN(erase(key("a"))), ELSE(set("b", "1"))), STATUS_OK);
    assert_changes(story->follower, 1, "-a@2");
}

static void kept_values_count_towards_the_size_of_the_record(void **state)
{
    Story *story = *state;
    Bytes value = long_string(VALUE_BYTES_MAX - 5);
    TxnOp ops[RECORD_BYTES_MAX / VALUE_BYTES_MAX];

    story->holding = true;
    for (size_t i = 0; i < COUNT_OF(ops); i++) {
        ops[i] = keep_value((const char *)text("%zu", i).data);
        commit_write(story, (Write){WRITE_PUT, ops[i].keys.key, .put.value = value});
    }
    assert_int_equal(TXN(story, .success = {ops, COUNT_OF(ops)}), STATUS_TOO_LARGE);
    assert_int_equal(engine_stats(story->leader).versions, COUNT_OF(ops));
}

static void retry_is_told_the_branches_of_the_first_attempt(void **state)
{
    Story *story = *state;
    Proposal proposal = {PROPOSE_TXN, .attempt = {text("s"), 1},
                         .txn = {{WHEN(version_is("a", 1)), ELSE(set("a", "1"))}, plain}};

    propose(story, proposal);
    change_leader(story);
    propose(story, proposal);
    assert_int_equal(story->record.size, 0);
    assert_whole_answer(story, "{'commit': 1, 'taken': [false]}");
}

static Status compact(Story *story, CommitId revision)
{
    return propose(story, (Proposal){PROPOSE_COMPACT, .compact_to = revision});
}

static CommitId compacted_at(Engine *engine, CommitId commit)
{
    View view;
    Error error;

    assert_int_equal(view_open(engine, commit, &view, &error), STATUS_OK);
    CommitId mark = view_compacted(&view);
    view_close(&view);
    return mark;
}

static void commit_up_to(Story *story, CommitId newest)
{
    while (commit_put(story, "a", "1") < newest) {
    }
}

static void mark_only_rises_and_takes_no_commit_id(void **state)
{
    Story *story = *state;

    commit_up_to(story, 5);
    assert_int_equal(compact(story, 0), STATUS_OK);
    assert_int_equal(compact(story, 3), STATUS_OK);
    assert_whole_answer(story, "{'commit': 5}");
    assert_int_equal(compacted_at(story->follower, VIEW_NEWEST), 3);
    assert_int_equal(compacted_at(story->follower, 1), 1);
    assert_int_equal(compact(story, 3), STATUS_SNAPSHOT_TOO_OLD);
    assert_cause(story, CAUSE_COMPACTED);
    assert_int_equal(compact(story, 6), STATUS_BAD_REQUEST);
    assert_cause(story, CAUSE_FUTURE);
    assert_int_equal(engine_horizon(story->follower), 0);

    assert_int_equal(vacuum(story, 5), 5);
    assert_int_equal(compact(story, 4), STATUS_OK);
}

static void staged_mark_binds_the_leader_until_it_is_discarded(void **state)
{
    Story *story = *state;

    commit_up_to(story, 5);
    story->holding = true;
    LogIndex index = story->index + 1;
    compact(story, 4);
    assert_int_equal(compacted_at(story->leader, VIEW_NEWEST), 0);
    assert_int_equal(TXN(story, THEN(read_at(3))), STATUS_SNAPSHOT_TOO_OLD);
    discard(story, index);
    assert_int_equal(TXN(story, THEN(read_at(3))), STATUS_OK);
}

static void txn_reads_from_the_mark_on_and_above_the_horizon(void **state)
{
    Story *story = *state;

    commit_up_to(story, 5);
    compact(story, 2);
    assert_int_equal(TXN(story, THEN(read_at(2), read_at(5), read_at(0), read_at(-1))), STATUS_OK);
    assert_int_equal(TXN(story, THEN(read_at(1))), STATUS_SNAPSHOT_TOO_OLD);
    assert_cause(story, CAUSE_COMPACTED);
    vacuum(story, 3);
    assert_int_equal(TXN(story, THEN(read_at(3))), STATUS_SNAPSHOT_TOO_OLD);
    assert_int_equal(TXN(story, THEN(read_at(4))), STATUS_OK);
}

static void compaction_that_no_leader_could_log_is_damage(void **state)
{
    Story *story = *state;
    Buffer account = {0};
    Buffer record = {0};
    Error error;

    commit_up_to(story, 2);
    compact(story, 2);
    buffer_append(&record, buffer_bytes(&story->record));
    assert_int_equal(record_describe(buffer_bytes(&record), &account, &error), STATUS_OK);
    assert_string_equal(account.data,
                        "compaction to revision 2, cluster time 0 ms, wall time 0 ms\n");
    assert_int_equal(replay(story->follower, buffer_bytes(&record), 9), STATUS_DAMAGED);

    story_restart(story, (EngineOptions){true, SIZE_MAX});
    commit_up_to(story, 2);
    assert_int_equal(replay(story->follower, buffer_bytes(&record), 9), STATUS_DAMAGED);

    story_restart(story, (EngineOptions){true, SIZE_MAX});
    raise_format(story);
    commit_up_to(story, 1);
    assert_int_equal(replay(story->follower, buffer_bytes(&record), 9), STATUS_DAMAGED);
    buffer_free(&account);
    buffer_free(&record);
}

static void format_1_refuses_all_that_is_for_etcd(void **state)
{
    Story *story = *state;
    const Proposal proposals[] = {
        {PROPOSE_TXN, .txn = {{THEN(set("a", "1"))}, plain}},
        {PROPOSE_COMPACT, .compact_to = 1},
        {PROPOSE_LEASE_CREATE, .lease = {7, 50}},
        {PROPOSE_LEASE_REMAINING, .lease = {1}},
    };

    propose(story, (Proposal){PROPOSE_LEASE_GRANT, .lease.ttl_ms = 50});
    for (size_t i = 0; i < COUNT_OF(proposals); i++) {
        assert_int_equal(propose(story, proposals[i]), STATUS_BAD_REQUEST);
        assert_cause(story, CAUSE_FORMAT);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TXN_STORY(plain_put_has_the_record_of_a_native_one),
        TXN_STORY(nested_compares_see_the_data_as_it_was_before),
        TXN_STORY(txn_that_changes_no_key_takes_no_commit_id),
        TXN_STORY(no_key_counts_as_zeros_but_has_no_value),
        TXN_STORY(compare_of_a_range_must_hold_for_each_key),
        TXN_STORY(lease_ids_compare_as_signed),
        TXN_STORY(long_compare_pauses_and_is_too_long_for_an_impatient_view),
        TXN_STORY(put_may_keep_the_stored_value_or_the_lease),
        TXN_STORY(first_fault_on_the_path_refuses_the_whole_txn),
        TXN_STORY(lease_of_another_owner_may_be_kept_but_not_given),
        TXN_STORY(txn_keeps_indexes_in_step),
        TXN_STORY(at_the_quota_a_txn_may_only_delete),
        TXN_STORY(kept_values_count_towards_the_size_of_the_record),
        TXN_STORY(retry_is_told_the_branches_of_the_first_attempt),
        TXN_STORY(mark_only_rises_and_takes_no_commit_id),
        TXN_STORY(staged_mark_binds_the_leader_until_it_is_discarded),
        TXN_STORY(txn_reads_from_the_mark_on_and_above_the_horizon),
        TXN_STORY(compaction_that_no_leader_could_log_is_damage),
        STORY(format_1_refuses_all_that_is_for_etcd),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
