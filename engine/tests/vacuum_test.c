/* The horizon, pins of both kinds, and the sweep. */
#include "engine/tests/story.h"

#include "engine/sessions.h"

#include <unistd.h>

static Pin *take_pin(const Story *story, CommitId commit)
{
    Pin *pin = NULL;
    Error error;

    assert_int_equal(pin_take(story->leader, commit, &pin, &error), STATUS_OK);
    return pin;
}

static Status name_pin(Story *story, const char *name, CommitId view)
{
    return propose(story, (Proposal){PROPOSE_PIN_CREATE,
                                     .pin = {text("%s", name), view != VIEW_NEWEST, view}});
}

static uint64_t versions_after_sweep(const Story *story)
{
    sweep(story->leader);
    return engine_stats(story->leader).versions;
}

static void horizon_moves_only_forward_and_refuses_views_below_it(void **state)
{
    Story *story = *state;
    Pin *pin = NULL;
    View view;
    Error error;

    commit_put(story, "a", "1");
    commit_put(story, "a", "2");
    assert_int_equal(vacuum(story, 99), 2);
    assert_int_equal(vacuum(story, 1), 2);
    assert_int_equal(view_open(story->follower, 1, &view, &error), STATUS_SNAPSHOT_TOO_OLD);
    assert_int_equal(pin_take(story->follower, 1, &pin, &error), STATUS_SNAPSHOT_TOO_OLD);
    assert_visible(story, 2, "a", "2");
}

static void sweep_gives_back_all_that_no_view_can_see(void **state)
{
    Story *story = *state;
    size_t empty_bytes = engine_stats(story->leader).memory_bytes;

    begin_index(story, "by_n", "", "n", false);
    do_chores(story);
    commit_many(story, "k", 3000);
    commit_many(story, "k", 3000);
    propose(story, (Proposal){PROPOSE_INDEX_DROP, .index.name = text("by_n")});
    commit_write(story, delete_range("", ""));
    do_chores(story);
    vacuum(story, VIEW_NEWEST);

    EngineStats swept = engine_stats(story->leader);
    EngineStats unswept = engine_stats(story->follower);
    assert_int_equal(swept.versions, 0);
    assert_int_equal(swept.versions_swept, unswept.versions);
    assert_int_equal(swept.version_log_bytes, 0);
    assert_in_range(swept.memory_bytes, 0, empty_bytes + 16 * KIB);
    assert_int_equal(unswept.sweepable_bytes, unswept.version_log_bytes);
    assert_in_range(unswept.sweepable_bytes, unswept.memory_bytes / 2, unswept.memory_bytes);
}

static void history_does_not_depend_on_the_sweep(void **state)
{
    Story *story = *state;

    TRANSACT(story, WRITES(put("a", "1"), put("b", "1")));
    TRANSACT(story, WRITES(put("a", "2"), delete_key("b")));
    TRANSACT(story, WRITES(put("a", "3"), put("b", "3")));
    vacuum(story, 2);
    assert_history(story->leader, "a", "a@3 a@2");
    assert_history(story->follower, "a", "a@3 a@2");
    assert_history(story->leader, "b", "b@3");
    assert_history(story->follower, "b", "b@3");
}

static void tombstone_under_a_discarded_write_is_not_left_behind(void **state)
{
    Story *story = *state;

    commit_put(story, "a", "1");
    propose(story, (Proposal){PROPOSE_VACUUM, .horizon = commit_delete(story, "a")});
    story->holding = true;
    commit_put(story, "a", "2");
    sweep(story->leader);
    discard(story, story->index);
    assert_int_equal(versions_after_sweep(story), 0);
}

static void pin_keeps_its_view_below_the_horizon(void **state)
{
    Story *story = *state;
    Entry entry;
    View view;

    commit_put(story, "a", "1");
    Pin *pin = take_pin(story, commit_put(story, "a", "2"));
    vacuum(story, commit_delete(story, "a"));
    pin_release(pin_retain(pin));

    assert_int_equal(versions_after_sweep(story), 2);
    assert_int_equal(engine_oldest_pin(story->leader), 2);
    view_open_pinned(pin, false, &view);
    assert_true(view_get(&view, text("a"), &entry));
    assert_true(bytes_equal(entry.value, json("2")));
    view_close(&view);
    pin_release(pin);
    assert_int_equal(versions_after_sweep(story), 0);
}

static void patient_view_keeps_the_history_that_it_opened_with(void **state)
{
    Story *story = *state;
    View view;

    commit_put(story, "a", "1");
    Pin *pin = take_pin(story, commit_put(story, "a", "2"));
    view_open_pinned(pin, true, &view);
    vacuum(story, 2);
    assert_int_equal(versions_after_sweep(story), 2);
    assert_int_equal(engine_oldest_pin(story->leader), 2);
    view_close(&view);
    assert_int_equal(versions_after_sweep(story), 1);
    pin_release(pin);
}

static void sweep_holds_off_for_an_open_view_without_waiting(void **state)
{
    Story *story = *state;
    size_t budget = SIZE_MAX;
    View view;
    Error error;

    story_restart(story, (EngineOptions){.memory_bytes_max = SIZE_MAX});
    assert_int_equal(view_open(story->leader, commit_put(story, "a", "1"), &view, &error),
                     STATUS_OK);
    propose(story, (Proposal){PROPOSE_VACUUM, .horizon = commit_delete(story, "a")});
    for (int i = 0; i < 20; i++) {
        assert_true(engine_sweep(story->leader, &budget));
        usleep(1000);
    }
    assert_int_equal(engine_stats(story->leader).versions, 2);
    view_close(&view);
    while (engine_sweep(story->leader, &budget)) {
        usleep(1000);
    }
    assert_int_equal(engine_stats(story->leader).versions, 0);
}

static void named_pin_holds_the_horizon_until_dropped(void **state)
{
    Story *story = *state;
    Proposal drop = {PROPOSE_PIN_DROP, .pin = {text("run")}};

    commit_put(story, "a", "1");
    commit_put(story, "a", "2");
    story->holding = true;
    assert_int_equal(name_pin(story, "newest", VIEW_NEWEST), STATUS_OK);
    assert_int_equal(answer_number(story, "view"), 2);
    assert_int_equal(name_pin(story, "run", 1), STATUS_OK);
    assert_int_equal(name_pin(story, "run", 1), STATUS_OK);
    assert_int_equal(name_pin(story, "run", 2), STATUS_BAD_REQUEST);
    assert_int_equal(name_pin(story, "future", 99), STATUS_BAD_REQUEST);
    assert_int_equal(vacuum(story, VIEW_NEWEST), 1);

    assert_int_equal(propose(story, drop), STATUS_OK);
    assert_int_equal(propose(story, drop), STATUS_NOT_FOUND);
    assert_int_equal(vacuum(story, VIEW_NEWEST), 2);
    assert_int_equal(name_pin(story, "run", 1), STATUS_SNAPSHOT_TOO_OLD);
}

static void horizon_is_found_that_frees_enough(void **state)
{
    Story *story = *state;

    for (int i = 0; i < 10; i++) {
        commit_write(story, (Write){WRITE_PUT, text("a"), .put.value = long_string(10000)});
    }
    assert_int_equal(engine_horizon_freeing(story->leader, 0), 0);
    assert_int_equal(engine_horizon_freeing(story->leader, 25000), 4);
    assert_int_equal(engine_horizon_freeing(story->leader, SIZE_MAX), 10);
    size_t before = engine_stats(story->leader).memory_bytes;
    vacuum(story, 4);
    assert_in_range(before - engine_stats(story->leader).memory_bytes, 30000, 31000);
}

static void vacuum_forgets_idle_sessions(void **state)
{
    Story *story = *state;

    propose(story, (Proposal){.attempt = {text("s"), 1}, .transaction = {WRITES(put("a", "1"))}});
    assert_false(engine_has_idle_sessions(story->leader, SESSION_IDLE_MS / 2));
    story->now.cluster_ms = 2 * SESSION_IDLE_MS;
    assert_true(engine_has_idle_sessions(story->leader, story->now.cluster_ms));
    vacuum(story, 0);
    assert_int_equal(engine_stats(story->follower).sessions, 0);
    assert_int_equal(engine_stats(story->follower).cluster_ms, story->now.cluster_ms);
}

static void retired_engine_gives_no_more_pins(void **state)
{
    Story *story = *state;
    Pin *pin = take_pin(story, 0);
    Image *image = image_take(story->leader);
    Error error;

    assert_false(engine_retire(story->leader));
    pin_release(pin);
    assert_int_equal(pin_take(story->leader, 0, &pin, &error), STATUS_UNAVAILABLE);
    assert_false(engine_retire(story->leader));
    image_release(image);
    assert_true(engine_retire(story->leader));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        STORY(horizon_moves_only_forward_and_refuses_views_below_it),
        STORY(sweep_gives_back_all_that_no_view_can_see),
        STORY(history_does_not_depend_on_the_sweep),
        STORY(tombstone_under_a_discarded_write_is_not_left_behind),
        STORY(pin_keeps_its_view_below_the_horizon),
        STORY(patient_view_keeps_the_history_that_it_opened_with),
        STORY(sweep_holds_off_for_an_open_view_without_waiting),
        STORY(named_pin_holds_the_horizon_until_dropped),
        STORY(horizon_is_found_that_frees_enough),
        STORY(vacuum_forgets_idle_sessions),
        STORY(retired_engine_gives_no_more_pins),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
