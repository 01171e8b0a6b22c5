/* Visibility: what a view shows, and what staging, publishing and discarding do to it. */
#include "engine/tests/story.h"

#include "engine/walk.h"
#include "wal/base/memory.h"

static void view_keeps_a_key_deleted_later(void **state)
{
    Story *story = *state;
    CommitId before = commit_put(story, "a", "1");
    CommitId after = commit_delete(story, "a");

    assert_absent(story, 0, "a");
    assert_visible(story, before, "a", "1");
    assert_absent(story, after, "a");
}

static void entry_counts_writes_since_the_key_was_created(void **state)
{
    Story *story = *state;

    commit_put(story, "a", "1");
    commit_put(story, "a", "2");
    commit_delete(story, "a");
    commit_put(story, "a", "3");

    assert_int_equal(entry_at(story, 2, "a").created, 1);
    assert_int_equal(entry_at(story, 2, "a").version, 2);
    assert_int_equal(entry_at(story, 4, "a").created, 4);
    assert_int_equal(entry_at(story, 4, "a").version, 1);
    assert_history(story->leader, "a", "a@4 -a@3 a@2 a@1");
}

static void staged_commit_is_hidden_until_published(void **state)
{
    Story *story = *state;
    View view;
    Error error;

    story->holding = true;
    CommitId staged = commit_put(story, "a", "1");
    assert_absent(story, VIEW_NEWEST, "a");
    assert_int_equal(view_open(story->leader, staged, &view, &error), STATUS_NOT_CAUGHT_UP);
    publish(story);
    assert_visible(story, staged, "a", "1");
}

static void discard_leaves_nothing_behind(void **state)
{
    Story *story = *state;

    commit_put(story, "a", "1");
    EngineStats before = engine_stats(story->leader);
    story->holding = true;
    for (int i = 0; i < 2000; i++) {
        TRANSACT(story, WRITES(put("a", "2"), put("b", "2"), delete_key("a")));
    }
    vacuum(story, 1000);
    discard(story, 2);

    EngineStats after = engine_stats(story->leader);
    assert_int_equal(after.versions, before.versions);
    assert_int_equal(after.keys, before.keys);
    assert_int_equal(after.version_log_bytes, before.version_log_bytes);
    assert_int_equal(commit_put(story, "c", "3"), 2);
    publish(story);
    assert_int_equal(engine_horizon(story->leader), 0);
    assert_scan(story, 2, "a@1 c@2");
}

static void change_can_be_discarded_after_any_step(void **state)
{
    Story *story = *state;
    Proposal proposal = {.transaction = {WRITES(put("x", "{'n': 9}"), delete_range("k", "l"),
                                                put("y", "1"), delete_key("y"))}};
    Error error;

    commit_many(story, "k", 5);
    begin_index(story, "by_n", "", "n", true);
    do_chores(story);
    uint64_t versions = engine_stats(story->leader).versions;
    for (size_t steps = 1, left = 0; left == 0; steps++) {
        bool finished = false;

        left = steps;
        engine_begin_proposal(story->leader, &proposal, story->now);
        assert_int_equal(engine_work(story->leader, &left, &finished, &error), STATUS_OK);
        engine_discard(story->leader, story->index + 1);
        assert_int_equal(engine_stats(story->leader).versions, versions);
    }
    assert_int_equal(propose(story, proposal), STATUS_OK);
    assert_scan(story, VIEW_NEWEST, "x@4");
}

static void commit_leaves_one_version_of_each_key_it_changes(void **state)
{
    Story *story = *state;

    commit_put(story, "a", "0");
    TRANSACT(story, WRITES(put("b", "1"), put("a", "1"), put("brief", "1"), put("a", "2"),
                           delete_key("brief"), delete_key("never")));
    commit_delete(story, "never");
    commit_delete(story, "b");

    assert_visible(story, 2, "a", "2");
    assert_int_equal(entry_at(story, 2, "a").version, 2);
    assert_changes(story->leader, 1, "b@2 a@2 -b@4");
    assert_history(story->leader, "brief", "");
}

static void scan_keeps_to_its_range_in_both_directions(void **state)
{
    Story *story = *state;
    KeyRange range = {text("b"), text("e")};
    Listing listing = {0};
    WalkOptions options = listing_options(&listing);
    View view;
    Error error;

    TRANSACT(story,
             WRITES(put("a", "1"), put("b", "1"), put("c", "1"), put("d", "1"), put("e", "1")));
    commit_delete(story, "c");
    assert_int_equal(view_open(story->leader, VIEW_NEWEST, &view, &error), STATUS_OK);
    options.after = text("0");
    view_scan(&view, range, &options);
    assert_listed(&listing, "b@1 d@1");
    options.reverse = true;
    options.after = text("z");
    view_scan(&view, range, &options);
    assert_listed(&listing, "d@1 b@1");
    options.after = text("d");
    view_scan(&view, range, &options);
    assert_listed(&listing, "b@1");
    view_close(&view);
}

static void long_walk_needs_a_patient_view(void **state)
{
    Story *story = *state;
    size_t count = 2 * VIEW_STEPS + 1;
    Listing listing = {0};
    WalkOptions options = listing_options(&listing);
    Pin *pin = NULL;
    View view;
    Error error;

    assert_int_equal(pin_take(story->leader, commit_many(story, "k", count), &pin, &error),
                     STATUS_OK);
    view_open_pinned(pin, false, &view);
    assert_int_equal(view_scan(&view, (KeyRange){0}, &options), WALK_TOO_LONG);
    assert_int_equal(view_changes(&view, 0, (KeyRange){0}, &options), WALK_TOO_LONG);
    view_close(&view);
    listing_free(&listing);

    view_open_pinned(pin, true, &view);
    assert_int_equal(view_scan(&view, (KeyRange){0}, &options), WALK_ENDED);
    assert_int_equal(view_changes(&view, 0, (KeyRange){0}, &options), WALK_ENDED);
    options.reverse = true;
    assert_int_equal(view_scan(&view, (KeyRange){0}, &options), WALK_ENDED);
    assert_int_equal(listing.count, 3 * count);
    view_close(&view);
    pin_release(pin);
    listing_free(&listing);
}

static void count_pin(void *count, const NamedPin *pin)
{
    assert_true(bytes_equal(pin->name, text("kept")));
    ++*(size_t *)count;
}

static void listing_past_many_dropped_pins_needs_a_patient_view(void **state)
{
    Story *story = *state;
    size_t count = 0;
    Error error;
    View view;
    Pin *pin;

    story->holding = true;
    for (size_t i = 0; i <= VIEW_STEPS; i++) {
        propose(story, (Proposal){PROPOSE_PIN_CREATE, .pin = {text("%zu", i)}});
        propose(story, (Proposal){PROPOSE_PIN_DROP, .pin = {text("%zu", i)}});
    }
    propose(story, (Proposal){PROPOSE_PIN_CREATE, .pin = {text("kept")}});
    publish(story);
    assert_int_equal(pin_take(story->leader, VIEW_NEWEST, &pin, &error), STATUS_OK);
    view_open_pinned(pin, false, &view);
    assert_int_equal(view_each_named_pin(&view, count_pin, &count), WALK_TOO_LONG);
    view_close(&view);

    view_open_pinned(pin, true, &view);
    assert_int_equal(view_each_named_pin(&view, count_pin, &count), WALK_ENDED);
    assert_int_equal(count, 1);
    view_close(&view);
    pin_release(pin);
}

static void every_view_of_a_hot_key_is_right_between_sweeps(void **state)
{
    Story *story = *state;

    for (CommitId horizon = 0, newest = 0; newest < 3000; horizon += 137) {
        for (int i = 0; i < 500; i++) {
            newest = commit_write(story, add("hot", "", "1"));
        }
        vacuum(story, horizon);
        for (CommitId view = max_u64(horizon, 1); view <= newest; view++) {
            assert_int_equal(entry_at(story, view, "hot").version, view);
        }
    }
}

/* Cutting a link spoils the search only if the search uses it, and few do. */
static void old_view_of_a_hot_key_does_not_walk_the_chain(void **state)
{
    enum {
        LENGTH = 6000
    };
    Version *versions[LENGTH + 1] = {0};
    TreeKey key = {0};

    for (CommitId commit = 1; commit <= LENGTH; commit++) {
        Entry entry = {.value = json("1"), .commit = commit};
        versions[commit] = version_create(SPACE_USER, &entry, versions[commit - 1], 0);
    }
    key.head = versions[LENGTH];
    size_t unreached = 0;
    for (CommitId commit = 3; commit <= LENGTH; commit++) {
        versions[commit]->older = NULL;
        unreached += chain_at(&key, 1) != versions[1];
        versions[commit]->older = versions[commit - 1];
    }
    assert_in_range(unreached, 0, 32);
    for (CommitId commit = 1; commit <= LENGTH; commit++) {
        free(versions[commit]);
    }
    (void)state;
}

static void key_with_a_256_byte_value_takes_under_400_bytes(void **state)
{
    Story *story = *state;
    Bytes value = long_string(256);
    size_t count = 20000;

    story->holding = true;
    for (size_t i = 0; i < count; i++) {
        commit_write(story, (Write){WRITE_PUT, text("%08zu", i * 7919 % count), .put = {value}});
    }
    EngineStats stats = engine_stats(story->leader);
    assert_int_equal(stats.keys, count);
    assert_in_range(stats.memory_bytes / count, 264, 399);
}

static void commit_is_found_by_its_time(void **state)
{
    Story *story = *state;
    CommitInfo info;
    View view;
    Error error;

    for (Millis time = 10; time <= 40; time += 10) {
        story->now = (Moment){time, 1000 + time};
        TRANSACT(story, WRITES(put("a", "1"), put("b", "1")));
    }
    assert_int_equal(engine_commit_at(story->leader, 9), 0);
    assert_int_equal(engine_commit_at(story->leader, 30), 3);
    assert_int_equal(engine_commit_at(story->leader, 99), 4);
    vacuum(story, 2);
    assert_int_equal(engine_commit_at(story->leader, 9), 2);

    assert_int_equal(view_open(story->leader, 3, &view, &error), STATUS_OK);
    assert_false(view_commit_info(&view, 1, &info));
    assert_false(view_commit_info(&view, 4, &info));
    assert_true(view_commit_info(&view, 2, &info));
    assert_int_equal(info.wall_ms, 1020);
    assert_int_equal(info.writes, 2);
    view_close(&view);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        STORY(view_keeps_a_key_deleted_later),
        STORY(entry_counts_writes_since_the_key_was_created),
        STORY(staged_commit_is_hidden_until_published),
        STORY(discard_leaves_nothing_behind),
        STORY(change_can_be_discarded_after_any_step),
        STORY(commit_leaves_one_version_of_each_key_it_changes),
        STORY(scan_keeps_to_its_range_in_both_directions),
        STORY(long_walk_needs_a_patient_view),
        STORY(listing_past_many_dropped_pins_needs_a_patient_view),
        STORY(every_view_of_a_hot_key_is_right_between_sweeps),
        STORY(old_view_of_a_hot_key_does_not_walk_the_chain),
        STORY(key_with_a_256_byte_value_takes_under_400_bytes),
        STORY(commit_is_found_by_its_time),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
