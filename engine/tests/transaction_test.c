/* Conflicts, conditions, computed writes, retries and the quota. */
#include "engine/tests/story.h"

#include "wal/base/bounds.h"

static Status commit_at(Story *story, CommitId snapshot, Write write)
{
    return TRANSACT(story, SNAPSHOT(snapshot), WRITES(write));
}

static void first_committer_wins_in_every_pairing(void **state)
{
    Story *story = *state;
    Write writes[] = {put("k", "{'n': 2}"), add("k", "n", "1"), patch("k", "{'m': 1}"),
                      delete_key("k"), delete_range("j", "l")};

    for (size_t pairing = 0; pairing < 2 * COUNT_OF(writes) * COUNT_OF(writes); pairing++) {
        bool existed = pairing % 2 == 0;
        Write first = writes[pairing / 2 % COUNT_OF(writes)];
        Write second = writes[pairing / 2 / COUNT_OF(writes)];
        CommitId snapshot =
            existed ? commit_put(story, "k", "{'n': 1}") : commit_delete(story, "k");

        assert_int_equal(commit_at(story, snapshot, first), STATUS_OK);
        if (!existed && (first.kind == WRITE_DELETE || first.kind == WRITE_DELETE_RANGE)) {
            assert_int_equal(commit_at(story, snapshot, second), STATUS_OK);
        } else {
            assert_int_equal(commit_at(story, snapshot, second), STATUS_CONFLICT);
            assert_answer(story, "key", "'k'");
        }
    }
}

static void conflict_is_checked_on_staged_commits_and_leaves_nothing(void **state)
{
    Story *story = *state;
    CommitId snapshot = commit_put(story, "a", "1");

    story->holding = true;
    commit_put(story, "b", "1");
    assert_int_equal(
        TRANSACT(story, SNAPSHOT(snapshot), WRITES(put("a", "2"), put("c", "2"), put("b", "2"))),
        STATUS_CONFLICT);
    assert_true(story->record.size > 0);
    assert_int_equal(record_commit(buffer_bytes(&story->record)), 0);
    assert_int_equal(TRANSACT(story, SNAPSHOT(snapshot), WRITES(put("d", "1"), put("d", "2"))),
                     STATUS_OK);
    publish(story);
    assert_scan(story, VIEW_NEWEST, "a@1 b@2 d@3");
}

static void reads_conflict_with_changes_and_phantoms(void **state)
{
    Story *story = *state;
    CommitId snapshot = commit_many(story, "k", 10);
    Read changed = {READ_KEY, .key = text("k00003")};
    Read unchanged = {READ_RANGE, .range = {text("k00004"), text("l")}};
    Read phantom = {READ_RANGE, .range = {text("k00004")}};

    commit_delete(story, "k00003");
    commit_put(story, "l", "1");
    assert_int_equal(
        TRANSACT(story, SNAPSHOT(snapshot), READS(unchanged, changed), WRITES(put("a", "1"))),
        STATUS_CONFLICT);
    assert_answer(story, "key", "'k00003'");
    assert_int_equal(TRANSACT(story, SNAPSHOT(snapshot), READS(phantom), WRITES(put("a", "1"))),
                     STATUS_CONFLICT);
    assert_answer(story, "key", "'l'");
    assert_int_equal(TRANSACT(story, SNAPSHOT(snapshot), READS(unchanged), WRITES(put("a", "1"))),
                     STATUS_OK);
}

static void commit_without_writes_never_conflicts_and_takes_no_id(void **state)
{
    Story *story = *state;

    commit_put(story, "a", "1");
    assert_int_equal(TRANSACT(story, SNAPSHOT(0), READS({READ_KEY, .key = text("a")})), STATUS_OK);
    assert_int_equal(answer_number(story, "commit"), 1);
    assert_int_equal(TRANSACT(story, IF({CONDITION_EXISTS, text("a"), 0})),
                     STATUS_CONDITION_FAILED);
    assert_int_equal(commit_put(story, "a", "2"), 2);
}

static void snapshot_lies_between_the_staged_horizon_and_commit(void **state)
{
    Story *story = *state;

    commit_put(story, "a", "1");
    commit_put(story, "a", "2");
    story->holding = true;
    vacuum(story, 2);
    assert_int_equal(commit_at(story, 1, put("b", "1")), STATUS_SNAPSHOT_TOO_OLD);
    assert_int_equal(answer_number(story, "horizon"), 2);
    assert_int_equal(commit_at(story, 3, put("b", "1")), STATUS_BAD_REQUEST);
    assert_int_equal(commit_at(story, 2, put("b", "1")), STATUS_OK);
}

static void conditions_check_the_newest_entry(void **state)
{
    Story *story = *state;
    const struct {
        Condition holds;
        Condition fails;
    } cases[] = {
        {{CONDITION_COMMIT, text("a"), 3}, {CONDITION_COMMIT, text("a"), 2}},
        {{CONDITION_COMMIT, text("gone"), 0}, {CONDITION_COMMIT, text("gone"), 4}},
        {{CONDITION_VERSION, text("a"), 2}, {CONDITION_VERSION, text("a"), 0}},
        {{CONDITION_VERSION, text("gone"), 0}, {CONDITION_VERSION, text("gone"), 1}},
        {{CONDITION_EXISTS, text("a"), 1}, {CONDITION_EXISTS, text("a"), 0}},
        {{CONDITION_EXISTS, text("gone"), 0}, {CONDITION_EXISTS, text("gone"), 1}},
        {{CONDITION_VALUE, text("a"), 0, json("2.0")}, {CONDITION_VALUE, text("a"), 0, json("1")}},
        {{CONDITION_EXISTS, text("no"), 0}, {CONDITION_VALUE, text("no"), 0, json("null")}},
    };

    commit_put(story, "gone", "1");
    commit_put(story, "a", "1");
    commit_put(story, "a", "2");
    commit_delete(story, "gone");
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        assert_int_equal(TRANSACT(story, IF(cases[i].holds), WRITES(put("b", "1"))), STATUS_OK);
        assert_int_equal(TRANSACT(story, IF(cases[i].holds, cases[i].fails), WRITES(put("c", "1"))),
                         STATUS_CONDITION_FAILED);
        assert_int_equal(answer_number(story, "condition"), 1);
    }
    assert_answer(story, "key", "'no'");
    assert_absent(story, VIEW_NEWEST, "c");
}

static void each_write_sees_those_before_it(void **state)
{
    Story *story = *state;

    commit_put(story, "n", "5");
    TRANSACT(story, WRITES(add("n", "", "1"), delete_range("n", "o"), add("n", "", "2"),
                           patch("d", "{'a.b': 1}"), add("d", "a.b", "10")));
    assert_answer(story, "results", "[6, 2, 11]");
    assert_visible(story, 2, "n", "2");
    assert_visible(story, 2, "d", "{'a': {'b': 11}}");
}

static void write_that_cannot_be_applied_is_named_and_changes_nothing(void **state)
{
    Story *story = *state;
    Write failing[] = {add("k", "name", "1"), add("k", "large", "1"), add("k", "", "1"),
                       patch("k", "{'name.first': 1}")};

    commit_put(story, "k", "{'name': 'x', 'large': 9223372036854775807}");
    for (size_t i = 0; i < COUNT_OF(failing); i++) {
        assert_int_equal(TRANSACT(story, WRITES(put("a", "1"), add("b", "", "1"), failing[i])),
                         STATUS_BAD_REQUEST);
        assert_int_equal(answer_number(story, "write"), 2);
        assert_answer(story, "key", "'k'");
    }
    assert_int_equal(engine_stats(story->leader).versions, 1);
    assert_int_equal(engine_published(story->leader), 1);
}

static void range_delete_is_one_small_record(void **state)
{
    Story *story = *state;

    commit_many(story, "k", 5000);
    commit_write(story, delete_range("k00001", "k04999"));
    assert_in_range(story->record.size, 1, 32);
    assert_scan(story, 2, "k00000@1 k04999@1");
    assert_visible(story, 1, "k02000", "{'n': 2000}");
}

static void record_that_would_be_too_long_is_refused(void **state)
{
    Story *story = *state;
    Write adds[RECORD_BYTES_MAX / (3 * MIB) + 1];

    commit_write(story, (Write){WRITE_PUT, text("k"),
                                .put.value = json("{'pad': '%*s'}", (int)(3 * MIB), "")});
    for (size_t i = 0; i < COUNT_OF(adds); i++) {
        adds[i] = add("k", "n", "1");
    }
    assert_int_equal(TRANSACT(story, adds, COUNT_OF(adds)), STATUS_TOO_LARGE);
    assert_int_equal(TRANSACT(story, adds, COUNT_OF(adds) - 1), STATUS_OK);
    assert_history(story->leader, "k", "k@2 k@1");
}

static Status attempt(Story *story, uint64_t sequence, uint64_t done, Write write)
{
    return propose(story,
                   (Proposal){.attempt = {text("s"), sequence, done}, .transaction = {&write, 1}});
}

static void retry_gets_the_first_answer_from_a_new_leader(void **state)
{
    Story *story = *state;

    attempt(story, 1, 0, add("n", "", "1"));
    attempt(story, 2, 0, put("t", "'text'"));
    story->holding = true;
    assert_int_equal(attempt(story, 3, 0, add("t", "", "1")), STATUS_BAD_REQUEST);
    commit_put(story, "t", "1");
    change_leader(story);

    assert_int_equal(attempt(story, 1, 0, add("n", "", "1")), STATUS_OK);
    assert_answer(story, "results", "[1]");
    assert_int_equal(attempt(story, 2, 0, put("t", "'text'")), STATUS_OK);
    assert_int_equal(answer_number(story, "commit"), 2);
    assert_int_equal(attempt(story, 3, 0, add("t", "", "1")), STATUS_BAD_REQUEST);
    assert_answer(story, "key", "'t'");
    assert_int_equal(story->index, 4);
}

static void discarded_attempt_runs_again_and_a_done_one_is_refused(void **state)
{
    Story *story = *state;

    story->holding = true;
    attempt(story, 1, 0, add("n", "", "1"));
    discard(story, 1);
    attempt(story, 1, 0, add("n", "", "1"));
    attempt(story, 2, 1, add("n", "", "1"));
    assert_int_equal(attempt(story, 1, 0, add("n", "", "1")), STATUS_BAD_REQUEST);
    assert_int_equal(story->record.size, 0);
    publish(story);
    assert_visible(story, VIEW_NEWEST, "n", "2");
}

static void quota_refuses_only_what_adds_data(void **state)
{
    Story *story = *state;
    Proposal grant = {PROPOSE_LEASE_GRANT, .lease.ttl_ms = 1000};

    story_restart(story, (EngineOptions){.single_threaded = true, .memory_bytes_max = MIB});
    propose(story, grant);
    commit_write(story, (Write){WRITE_PUT, text("large"), .put.value = long_string(MIB)});

    assert_int_equal(TRANSACT(story, WRITES(delete_key("large"), put("a", "1"))), STATUS_NO_SPACE);
    assert_true(story->record.size > 0);
    assert_int_equal(propose(story, grant), STATUS_NO_SPACE);
    assert_int_equal(propose(story, (Proposal){PROPOSE_PIN_CREATE, .pin = {text("p")}}),
                     STATUS_NO_SPACE);
    assert_int_equal(propose(story, (Proposal){PROPOSE_LEASE_RENEW, .lease = {1}}), STATUS_OK);
    assert_int_equal(propose(story, (Proposal){PROPOSE_LEASE_REVOKE, .lease = {1}}), STATUS_OK);
    vacuum(story, commit_delete(story, "large"));
    assert_int_equal(TRANSACT(story, WRITES(put("a", "1"))), STATUS_OK);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        STORY(first_committer_wins_in_every_pairing),
        STORY(conflict_is_checked_on_staged_commits_and_leaves_nothing),
        STORY(reads_conflict_with_changes_and_phantoms),
        STORY(commit_without_writes_never_conflicts_and_takes_no_id),
        STORY(snapshot_lies_between_the_staged_horizon_and_commit),
        STORY(conditions_check_the_newest_entry),
        STORY(each_write_sees_those_before_it),
        STORY(write_that_cannot_be_applied_is_named_and_changes_nothing),
        STORY(range_delete_is_one_small_record),
        STORY(record_that_would_be_too_long_is_refused),
        STORY(retry_gets_the_first_answer_from_a_new_leader),
        STORY(discarded_attempt_runs_again_and_a_done_one_is_refused),
        STORY(quota_refuses_only_what_adds_data),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
