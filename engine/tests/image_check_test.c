/* What loading lets in: every image that an engine writes, and no other that would do harm. */
#include "engine/state.h"
#include "engine/tests/exercise.h"
#include "engine/tests/story.h"
#include "wal/base/pack.h"
#include "wal/base/unpack.h"

/* One more than a slice of a build or a clearing takes. */
#define KEYS_OF_TWO_SLICES 1025

static Status keep_block(void *blocks, Bytes block, Error *error)
{
    (void)error;
    pack_bin(blocks, block);
    return STATUS_OK;
}

/* Its blocks, each as a bin. */
static Buffer image_of(Engine *engine)
{
    Image *image = image_take(engine);
    Buffer blocks = {0};
    Error error;

    assert_int_equal(image_write(image, keep_block, &blocks, &error), STATUS_OK);
    image_release(image);
    return blocks;
}

/* NULL if the image is refused. */
static Engine *load(Bytes blocks, Error *error)
{
    Engine *engine = engine_create(&(EngineOptions){true, SIZE_MAX});
    Status status = STATUS_OK;

    for (Bytes block; status == STATUS_OK && unpack_bytes(&blocks, &block);) {
        status = image_load_block(engine, block, error);
    }
    if (status == STATUS_OK && image_load_end(engine, error) == STATUS_OK) {
        return engine;
    }
    assert_int_equal(error->status, STATUS_DAMAGED);
    engine_destroy(engine);
    return NULL;
}

static void assert_refused(Engine *engine, const char *saying)
{
    Buffer image = image_of(engine);
    Error error;

    assert_null(load(buffer_bytes(&image), &error));
    if (strstr(error.message, saying) == NULL) {
        fail_msg("\"%s\" does not say \"%s\"", error.message, saying);
    }
    buffer_free(&image);
}

static void chore(Story *story)
{
    assert_int_equal(propose(story, (Proposal){PROPOSE_CHORE}), STATUS_OK);
}

static void drop_index(Story *story, const char *name)
{
    assert_int_equal(propose(story, (Proposal){PROPOSE_INDEX_DROP, .index = {text("%s", name)}}),
                     STATUS_OK);
}

static LeaseId grant(Story *story)
{
    propose(story, (Proposal){PROPOSE_LEASE_GRANT, .lease.ttl_ms = 100});
    return answer_number(story, "lease");
}

static Write leased(const char *key, const char *value, LeaseId lease)
{
    Write write = put(key, value);

    write.put.lease = lease;
    return write;
}

/* Has something in every space, on both sides of the horizon, and indexes in every state. */
static void fill(Story *story)
{
    story->now = (Moment){5, 1005};
    LeaseId first = grant(story);
    TRANSACT(story, WRITES(put("a", "{'n': 1, 'm': 'x'}"), put("b", "{'n': 2, 'm': 'x'}"),
                           leased("c", "{'n': 3}", first), put("d", "'é'")));
    begin_index(story, "n", "", "n", true);
    begin_index(story, "old", "a", "m", false);
    do_chores(story);
    propose(story, (Proposal){PROPOSE_PIN_CREATE, .pin = {text("p")}});
    drop_index(story, "old");
    vacuum(story, 6);

    story->now = (Moment){9, 1009};
    chore(story);
    LeaseId second = grant(story);
    TRANSACT(story, WRITES(put("a", "{'n': 2, 'm': 'x'}"), leased("b", "{'n': 1, 'm': 'x'}", first),
                           leased("e", "{'n': null}", second), put("f", "{'n': null}")));
    propose(story, (Proposal){PROPOSE_LEASE_RENEW, .lease = {first}});
    propose(story, (Proposal){PROPOSE_FORMAT, .format = FORMAT_RENEWALS});
    propose(story, (Proposal){PROPOSE_LEASE_RENEW, .lease = {first}});
    begin_index(story, "m", "", "m", true);
    chore(story);
    propose(story, (Proposal){PROPOSE_LEASE_REVOKE, .lease = {second}});
    begin_index(story, "k", "", "m", false);
    for (uint64_t sequence = 1; sequence <= 2; sequence++) {
        Write write = sequence == 1 ? put("c", "{'m': 7}") : add("c", "n", "4");

        propose(story, (Proposal){.attempt = {text("s"), sequence}, .transaction = {&write, 1}});
    }
}

static void image_with_any_bit_changed_is_refused_or_can_be_used(void **state)
{
    Story *story = *state;
    size_t loaded = 0;
    Error error;

    fill(story);
    Buffer image = image_of(story->leader);
    for (size_t bit = 0; bit < 8 * image.size; bit++) {
        image.data[bit / 8] ^= 1U << bit % 8;
        Engine *engine = load(buffer_bytes(&image), &error);
        image.data[bit / 8] ^= 1U << bit % 8;
        if (engine != NULL) {
            exercise_engine(engine);
            engine_destroy(engine);
            loaded++;
        }
    }
    /* Nothing tells a changed time or name from the true one. */
    assert_in_range(loaded, 100, 2 * image.size);
    exercise_engine(story->leader);
    buffer_free(&image);
}

static void every_view_of_a_build_and_a_clearing_in_slices_loads(void **state)
{
    Story *story = *state;

    commit_many(story, "k", KEYS_OF_TWO_SLICES + 1);
    commit_write(story, (Write){WRITE_PUT, text("z"), .put.value = json("{'n': '%5000s'}", "")});
    begin_index(story, "n", "", "n", true);
    TRANSACT(story, WRITES(put("k00001", "{'n': 1, 'm': 1}"), put("k01025", "{'n': -1}")));
    chore(story);
    TRANSACT(story, WRITES(put("k00002", "{'n': -2}"), put("k01024", "{'n': 1024, 'm': 1}")));
    chore(story);
    chore(story);
    TRANSACT(story, WRITES(delete_key("z"), delete_key("k01025")));
    begin_index(story, "n", "", "n", false);
    do_chores(story);
    for (CommitId horizon = 0; horizon <= engine_published(story->leader); horizon++) {
        vacuum(story, horizon);
        exercise_images(story->leader);
    }
}

static void pin_that_a_restore_brings_back_below_the_horizon_loads(void **state)
{
    Story *story = *state;

    commit_put(story, "a", "1");
    propose(story, (Proposal){PROPOSE_PIN_CREATE, .pin = {text("p")}});
    CommitId later = commit_put(story, "a", "2");
    propose(story, (Proposal){PROPOSE_PIN_DROP, .pin = {text("p")}});
    assert_int_equal(vacuum(story, later), later);
    exercise_images(story->leader);
}

/* Gives a key a version of the newest commit, with nothing derived from it. */
static void forge(Story *story, Space space, Bytes key, Bytes value, LeaseId lease)
{
    Engine *engine = story->leader;
    TreeKey *found = tree_insert(engine->database.keyspace.trees[space], key);
    WriteSet written = {0};

    keyspace_write(&engine->database.keyspace, space, found, engine->database.published.commit + 1,
                   value, lease);
    write_set_add(&written, found);
    commits_append(&engine->database.commits, story->now, &written);
    engine->database.staged.commit = ++engine->database.published.commit;
    view_show_published(engine);
    write_set_free(&written);
}

static void document_that_disagrees_with_its_index_in_one_old_view_is_refused(void **state)
{
    Story *story = *state;
    const char *const cases[][3] = {
        {"a", "{'n': 8}", "index \"n\" lacks key \"a\""},
        {"d", "{'n': 8}", "index \"n\" lacks key \"d\""},
        {"a", "{}", "index \"n\" has an entry that no key's value gives"},
    };

    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        story_restart(story, (EngineOptions){true, SIZE_MAX});
        fill(story);
        Entry true_one = entry_at(story, VIEW_NEWEST, cases[i][0]);
        forge(story, SPACE_USER, true_one.key, json("%s", cases[i][1]), 0);
        forge(story, SPACE_USER, true_one.key, true_one.value, 0);
        assert_refused(story->leader, cases[i][2]);
    }
}

static void key_that_disagrees_with_its_lease_is_refused(void **state)
{
    Story *story = *state;
    LeaseId lease = grant(story);

    commit_write(story, leased("a", "1", lease));
    forge(story, SPACE_USER, text("a"), json("1"), 0);
    assert_refused(story->leader, "a lease has a key that does not have that lease");
    forge(story, SPACE_USER, text("b"), json("1"), lease);
    assert_refused(story->leader, "that lease does not have the key");
}

static void renewal_beyond_the_ttl_is_refused(void **state)
{
    Story *story = *state;

    propose(story, (Proposal){PROPOSE_FORMAT, .format = FORMAT_RENEWALS});
    keyspace_renew(&story->leader->database.keyspace, (Renewal){grant(story), 101});
    assert_refused(story->leader, "longer than its TTL");
}

static void value_is_refused_one_level_past_the_deepest(void **state)
{
    Story *story = *state;
    Buffer value = {0};

    for (int depth = 0; depth <= VALUE_DEPTH_MAX; depth++) {
        pack_array(&value, 1);
    }
    pack_nil(&value);
    commit_write(story,
                 (Write){WRITE_PUT, text("a"), .put.value = bytes_after(buffer_bytes(&value), 1)});
    exercise_images(story->leader);
    forge(story, SPACE_USER, text("a"), buffer_bytes(&value), 0);
    assert_refused(story->leader, "malformed");
    buffer_free(&value);
}

static void answer_that_cannot_be_sent_again_is_refused(void **state)
{
    Story *story = *state;
    const SessionAnswer answers[] = {
        {.commit = 1},
        {.bytes = json("[1]")},
        {.bytes = text("\x82\xa1x\x01")},
        {.bytes = json("{'error': 'conflict'}")},
    };

    for (size_t i = 0; i < COUNT_OF(answers); i++) {
        story_restart(story, (EngineOptions){true, SIZE_MAX});
        sessions_stage(story->leader->database.sessions, 1, &(Attempt){text("s"), 1}, 0,
                       &answers[i]);
        sessions_publish(story->leader->database.sessions, 1);
        assert_refused(story->leader, "a session has");
    }
}

static Status follow(Story *story, Step step)
{
    RecordHeader header = {RECORD_COMMIT, story->now,
                           .commit = engine_published(story->leader) + 1};
    Buffer record = {0};

    record_pack_header(&record, &header);
    record_pack_step(&record, &step);
    if (step.kind != STEP_END) {
        record_pack_step(&record, &(Step){STEP_END});
    }
    Status status = replay(story->follower, buffer_bytes(&record), story->index + 1);

    engine_discard(story->follower, story->index + 1);
    buffer_free(&record);
    return status;
}

static void record_that_would_break_a_later_read_is_damage(void **state)
{
    Story *story = *state;
    Index index = {.info = {{.field = text("n")}, begin_index(story, "n", "", "n", false)}};
    Buffer twin = {0};
    Buffer deep = {0};

    catalog_pack_index(&twin, &index);
    for (int depth = 0; depth <= VALUE_DEPTH_MAX; depth++) {
        pack_map(&deep, 1);
        pack_nil(&deep);
    }
    pack_nil(&deep);
    Step steps[] = {
        {STEP_SET, SPACE_INDEXES, text("twin"), .value = buffer_bytes(&twin)},
        {STEP_PUT, .key = text("a"), .value = buffer_bytes(&deep)},
        {STEP_PUT, .key = text("a"), .value = text("\xa1\xff")},
        {STEP_PUT, .key = text("a"), .value = json("1"), .number = 7},
        {STEP_END, .value = buffer_bytes(&deep)},
    };
    assert_int_equal(follow(story, (Step){STEP_PUT, .key = text("a"), .value = json("1")}),
                     STATUS_OK);
    for (size_t i = 0; i < COUNT_OF(steps); i++) {
        assert_int_equal(follow(story, steps[i]), STATUS_DAMAGED);
    }
    buffer_free(&twin);
    buffer_free(&deep);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        STORY(image_with_any_bit_changed_is_refused_or_can_be_used),
        STORY(every_view_of_a_build_and_a_clearing_in_slices_loads),
        STORY(pin_that_a_restore_brings_back_below_the_horizon_loads),
        STORY(document_that_disagrees_with_its_index_in_one_old_view_is_refused),
        STORY(key_that_disagrees_with_its_lease_is_refused),
        STORY(renewal_beyond_the_ttl_is_refused),
        STORY(value_is_refused_one_level_past_the_deepest),
        STORY(answer_that_cannot_be_sent_again_is_refused),
        STORY(record_that_would_break_a_later_read_is_damage),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
