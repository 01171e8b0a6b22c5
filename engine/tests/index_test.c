/* Indexes: queries, uniqueness, builds and their failures. */
#include "engine/tests/story.h"

#include "engine/catalog.h"

static CommitId create_index(Story *story, const char *prefix, bool unique)
{
    begin_index(story, "by_n", prefix, "n", unique);
    do_chores(story);
    return engine_published(story->leader);
}

static Status drop_index(Story *story)
{
    return propose(story, (Proposal){PROPOSE_INDEX_DROP, .index.name = text("by_n")});
}

static Status query(const Story *story, CommitId commit, IndexRange range, bool reverse,
                    Listing *listing)
{
    View view;
    Error error;
    Status status = view_open(story->leader, commit, &view, &error);

    assert_int_equal(status, STATUS_OK);
    range.index = text("by_n");
    for (Walk walk = WALK_STOPPED; status == STATUS_OK && walk == WALK_STOPPED;) {
        WalkOptions options = listing_options(listing);
        options.reverse = reverse;
        listing->limit += 2;
        status = view_query(&view, &range, &options, &walk, &error);
        view.steps_left = SIZE_MAX;
    }
    view_close(&view);
    return status;
}

static void assert_query(const Story *story, CommitId view, IndexRange range, const char *expected)
{
    Listing listing = {0};

    assert_int_equal(query(story, view, range, false, &listing), STATUS_OK);
    assert_listed(&listing, expected);
}

/* Puts the failure where the story's answer is looked for. */
static void assert_build_failed(Story *story, const char *error_name)
{
    IndexInfo info;
    View view;
    Error error;

    assert_int_equal(view_open(story->follower, VIEW_NEWEST, &view, &error), STATUS_OK);
    assert_true(view_index(&view, text("by_n"), &info));
    assert_int_equal(info.state, INDEX_FAILED);
    story->answer.size = 0;
    buffer_append(&story->answer, info.failure);
    view_close(&view);
    assert_answer(story, "error", error_name);
}

static void query_orders_by_value_and_then_key(void **state)
{
    Story *story = *state;
    Listing listing = {0};

    TRANSACT(story, WRITES(put("pa", "{'n': 'x'}"), put("pb", "{'n': 1.0}"), put("pc", "{'n': 1}"),
                           put("pd", "{'n': null}"), put("pe", "{'n': [1]}"), put("pf", "7"),
                           put("pg", "{'n': -2}"), put("q", "{'n': 1}")));
    CommitId ready = create_index(story, "p", false);

    assert_query(story, ready, (IndexRange){0}, "pd@1 pg@1 pb@1 pc@1 pa@1");
    assert_query(story, ready, (IndexRange){.equals = json("1")}, "pb@1 pc@1");
    assert_query(story, ready, (IndexRange){.from = json("-2"), .to = json("1")}, "pg@1");
    query(story, ready, (IndexRange){.from = json("0")}, true, &listing);
    assert_listed(&listing, "pa@1 pc@1 pb@1");
    assert_int_equal(query(story, ready, (IndexRange){.to = json("[]")}, false, &listing),
                     STATUS_BAD_REQUEST);
}

static void index_serves_the_views_from_its_completion_to_its_drop(void **state)
{
    Story *story = *state;
    Listing listing = {0};

    commit_put(story, "a", "{'n': 1}");
    CommitId ready = create_index(story, "", false);
    CommitId moved = commit_put(story, "a", "{'n': 2}");
    assert_int_equal(drop_index(story), STATUS_OK);
    do_chores(story);

    assert_int_equal(query(story, ready - 1, (IndexRange){0}, false, &listing), STATUS_NOT_FOUND);
    assert_query(story, ready, (IndexRange){.equals = json("1")}, "a@1");
    assert_query(story, moved, (IndexRange){.equals = json("1")}, "");
    assert_query(story, moved, (IndexRange){.equals = json("2")}, "a@4");
    assert_int_equal(query(story, moved + 1, (IndexRange){0}, false, &listing), STATUS_NOT_FOUND);
    assert_int_equal(drop_index(story), STATUS_NOT_FOUND);
}

static void update_that_keeps_the_field_touches_no_entry(void **state)
{
    Story *story = *state;

    create_index(story, "", true);
    commit_put(story, "a", "{'n': 1, 'm': 1}");
    uint64_t versions = engine_stats(story->leader).versions;
    commit_put(story, "a", "{'n': 1.0, 'm': 2}");
    assert_int_equal(engine_stats(story->leader).versions, versions + 1);
}

static void unique_index_is_checked_on_the_end_state(void **state)
{
    Story *story = *state;

    create_index(story, "", true);
    TRANSACT(story, WRITES(put("a", "{'n': 1}"), put("b", "{'n': 2}")));
    story->holding = true;
    assert_int_equal(TRANSACT(story, WRITES(put("a", "{'n': 2}"), put("b", "{'n': 1}"))),
                     STATUS_OK);
    assert_int_equal(TRANSACT(story, WRITES(put("c", "{'n': 2.0}"))), STATUS_UNIQUE_VIOLATION);
    assert_answer(story, "key", "'c'");
    assert_answer(story, "index", "'by_n'");
    assert_answer(story, "keys", "['a', 'c']");
    assert_int_equal(TRANSACT(story, WRITES(put("c", "{'n': 3}"), put("d", "{'n': 3}"))),
                     STATUS_UNIQUE_VIOLATION);
    assert_int_equal(TRANSACT(story, WRITES(put("c", "{'n': 2}"), delete_key("a"))), STATUS_OK);
    assert_int_equal(TRANSACT(story, WRITES(put("x", "{'n': null}"), put("y", "{'n': null}"))),
                     STATUS_OK);
}

static void build_goes_on_beside_writes_and_under_a_new_leader(void **state)
{
    Story *story = *state;
    Listing listing = {0};

    commit_many(story, "k", 2500);
    CommitId id = begin_index(story, "by_n", "k", "n", true);
    propose(story, (Proposal){PROPOSE_CHORE});
    TRANSACT(story, WRITES(put("k00001", "{'n': -1}"), put("k02400", "{'n': -2}"),
                           delete_key("k00002"), delete_key("k02401")));
    assert_int_equal(TRANSACT(story, WRITES(put("k9", "{'n': 5}"))), STATUS_UNIQUE_VIOLATION);
    assert_int_equal(begin_index(story, "by_n", "k", "n", true), id);
    vacuum(story, VIEW_NEWEST);
    change_leader(story);
    assert_int_equal(do_chores(story), 2);

    assert_query(story, VIEW_NEWEST, (IndexRange){.to = json("4")},
                 "k02400@4 k00001@4 k00000@1 k00003@1");
    query(story, VIEW_NEWEST, (IndexRange){0}, false, &listing);
    assert_int_equal(listing.count, 2498);
    listing_free(&listing);
}

static void unique_build_fails_cleanly_and_names_the_keys(void **state)
{
    Story *story = *state;

    commit_many(story, "k", 2500);
    commit_put(story, "k9", "{'n': 7}");
    create_index(story, "", true);
    assert_build_failed(story, "'unique_violation'");
    assert_answer(story, "keys", "['k00007', 'k9']");

    vacuum(story, VIEW_NEWEST);
    assert_int_equal(engine_stats(story->leader).versions, 2501 + 1);
    CommitId ready = create_index(story, "", false);
    assert_query(story, ready, (IndexRange){.equals = json("7")}, "k00007@1 k9@2");
}

static void build_fails_at_the_quota(void **state)
{
    Story *story = *state;

    story_restart(story, (EngineOptions){.single_threaded = true, .memory_bytes_max = MIB});
    begin_index(story, "by_n", "", "n", false);
    commit_write(story, (Write){WRITE_PUT, text("large"), .put.value = long_string(MIB)});
    do_chores(story);
    assert_build_failed(story, "'no_space'");
}

static void field_that_is_too_long_is_refused(void **state)
{
    Story *story = *state;
    Write longest = {WRITE_PUT, text("a"),
                     .put.value = json("{'n': '%*s'}", (int)INDEXED_BYTES_MAX, "")};
    Write longer = {WRITE_PUT, text("b"),
                    .put.value = json("{'n': '%*s'}", (int)INDEXED_BYTES_MAX + 1, "")};

    TRANSACT(story, WRITES(longest, longer));
    create_index(story, "", false);
    assert_build_failed(story, "'too_large'");
    assert_answer(story, "key", "'b'");

    commit_delete(story, "b");
    assert_query(story, create_index(story, "", false), (IndexRange){0}, "a@1");
    assert_int_equal(TRANSACT(story, WRITES(longer)), STATUS_TOO_LARGE);
    assert_answer(story, "index", "'by_n'");
}

static void definitions_are_bounded_and_cannot_be_changed(void **state)
{
    Story *story = *state;
    Proposal create = {PROPOSE_INDEX_CREATE, .index = {text("i0"), .field = text("m")}};

    for (int i = 0; i < INDEXES_MAX; i++) {
        begin_index(story, (const char *)text("i%d", i).data, "", "n", false);
    }
    assert_int_equal(propose(story, create), STATUS_BAD_REQUEST);
    create.index.name = text("more");
    assert_int_equal(propose(story, create), STATUS_TOO_LARGE);
}

static Status commit_after_query(Story *story, CommitId snapshot)
{
    Read read = {READ_INDEX, .index = {text("by_n"), .from = json("1"), .to = json("3")}};

    return TRANSACT(story, SNAPSHOT(snapshot), READS(read), WRITES(put("other", "1")));
}

static void index_read_conflicts_with_whatever_changes_its_result(void **state)
{
    Story *story = *state;
    Write changes[] = {patch("k00001", "{'m': 1}"), put("new", "{'n': 2}"),
                       put("k00002", "{'n': 9}"), delete_key("k00001")};

    commit_many(story, "k", 5);
    CommitId ready = create_index(story, "", false);
    assert_int_equal(commit_after_query(story, ready - 1), STATUS_CONFLICT);
    commit_put(story, "k00003", "{'n': 4}");
    assert_int_equal(commit_after_query(story, ready), STATUS_OK);
    for (size_t i = 0; i < COUNT_OF(changes); i++) {
        assert_int_equal(commit_after_query(story, commit_write(story, changes[i]) - 1),
                         STATUS_CONFLICT);
    }
    assert_answer(story, "key", "'k00001'");
    drop_index(story);
    assert_int_equal(commit_after_query(story, answer_number(story, "commit") - 1),
                     STATUS_CONFLICT);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        STORY(query_orders_by_value_and_then_key),
        STORY(index_serves_the_views_from_its_completion_to_its_drop),
        STORY(update_that_keeps_the_field_touches_no_entry),
        STORY(unique_index_is_checked_on_the_end_state),
        STORY(build_goes_on_beside_writes_and_under_a_new_leader),
        STORY(unique_build_fails_cleanly_and_names_the_keys),
        STORY(build_fails_at_the_quota),
        STORY(field_that_is_too_long_is_refused),
        STORY(definitions_are_bounded_and_cannot_be_changed),
        STORY(index_read_conflicts_with_whatever_changes_its_result),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
