/* Images and records: what they carry, and what happens to damaged ones. */
#include "engine/state.h"
#include "engine/tests/story.h"

#define BLOCKS_MAX 16

typedef struct Blocks {
    Buffer each[BLOCKS_MAX];
    size_t count;
} Blocks;

static Status keep_block(void *context, Bytes block, Error *error)
{
    Blocks *blocks = context;

    if (blocks->count == BLOCKS_MAX) {
        return FAIL(error, STATUS_DISK, "no room");
    }
    buffer_append(&blocks->each[blocks->count++], block);
    return STATUS_OK;
}

static Blocks blocks_of(Image *image)
{
    Blocks blocks = {0};
    Error error;

    assert_int_equal(image_write(image, keep_block, &blocks, &error), STATUS_OK);
    image_release(image);
    return blocks;
}

static void blocks_free(Blocks *blocks)
{
    for (size_t i = 0; i < BLOCKS_MAX; i++) {
        buffer_free(&blocks->each[i]);
    }
}

/* NULL if the blocks are damaged. */
static Engine *load(const Blocks *blocks)
{
    Engine *engine = engine_create(&(EngineOptions){true, SIZE_MAX});
    Status status = STATUS_OK;
    Error error;

    for (size_t i = 0; i < blocks->count && status == STATUS_OK; i++) {
        status = image_load_block(engine, buffer_bytes(&blocks->each[i]), &error);
    }
    if (status == STATUS_OK && image_load_end(engine, &error) == STATUS_OK) {
        return engine;
    }
    assert_int_equal(error.status, STATUS_DAMAGED);
    engine_destroy(engine);
    return NULL;
}

static Proposal counted_once(Write *write)
{
    *write = add("count", "", "1");
    return (Proposal){.attempt = {text("s"), 1}, .transaction = {write, 1}};
}

/* Leaves something in every space, on both sides of the horizon, and a build to finish. */
static void fill(Story *story)
{
    Write write;

    story->now = (Moment){5, 1005};
    propose(story, (Proposal){PROPOSE_LEASE_GRANT, .lease.ttl_ms = 100});
    begin_index(story, "by_n", "", "n", true);
    do_chores(story);
    commit_many(story, "k", 3);
    commit_write(story, (Write){WRITE_PUT, text("k00001"), .put = {json("{'n': 9}"), 1}});
    vacuum(story, commit_delete(story, "k00002"));
    propose(story, counted_once(&write));
    commit_delete(story, "absent");
    TRANSACT(story, WRITES(put("z", "{'n': 1}"), delete_key("k00000")));
    propose(story, (Proposal){PROPOSE_PIN_CREATE, .pin = {text("run")}});
    begin_index(story, "by_m", "", "m", false);
}

static void loaded_engine_has_every_retained_view_and_can_lead(void **state)
{
    Story *story = *state;
    Write write;

    fill(story);
    Blocks blocks = blocks_of(image_take(story->follower));
    engine_destroy(story->leader);
    story->leader = load(&blocks);
    blocks_free(&blocks);

    assert_int_equal(engine_horizon(story->leader), 6);
    for (CommitId view = 6; view <= engine_published(story->follower); view++) {
        assert_same_view(story->leader, story->follower, view);
    }
    assert_changes(story->leader, 6, "count@7 z@9 -k00000@9");
    assert_int_equal(engine_oldest_named_pin(story->leader), 9);
    assert_int_equal(propose(story, counted_once(&write)), STATUS_OK);
    assert_visible(story, VIEW_NEWEST, "count", "1");
    assert_int_equal(TRANSACT(story, WRITES(put("y", "{'n': 9}"))), STATUS_UNIQUE_VIOLATION);
    story->now.cluster_ms = 106;
    assert_int_equal(do_chores(story), 2);
    assert_absent(story, VIEW_NEWEST, "k00001");
}

static Millis next_deadline_in(Image *image)
{
    Blocks blocks = blocks_of(image);
    Engine *engine = load(&blocks);
    Millis deadline_ms = engine_next_deadline(engine);

    assert_int_equal(engine_published_format(engine), FORMAT_RENEWALS);
    engine_destroy(engine);
    blocks_free(&blocks);
    return deadline_ms;
}

static void renew_at(Story *story, Millis cluster_ms)
{
    story->now.cluster_ms = cluster_ms;
    propose(story, (Proposal){PROPOSE_LEASE_RENEW, .lease.id = 1});
}

static void image_has_the_published_deadlines_whatever_is_staged(void **state)
{
    Story *story = *state;

    propose(story, (Proposal){PROPOSE_FORMAT, .format = FORMAT_RENEWALS});
    propose(story, (Proposal){PROPOSE_LEASE_GRANT, .lease.ttl_ms = 100});
    story->holding = true;
    renew_at(story, 10);
    assert_int_equal(next_deadline_in(image_take(story->follower)), 100);
    publish(story);
    story->holding = true;
    renew_at(story, 20);
    renew_at(story, 30);
    propose(story, (Proposal){PROPOSE_LEASE_REVOKE, .lease.id = 1});
    assert_int_equal(next_deadline_in(image_take(story->follower)), 110);
    publish(story);
    assert_int_equal(next_deadline_in(image_take(story->follower)), UINT64_MAX);
}

static void image_of_an_earlier_commit_ends_no_lease_early(void **state)
{
    Story *story = *state;

    propose(story, (Proposal){PROPOSE_FORMAT, .format = FORMAT_RENEWALS});
    propose(story, (Proposal){PROPOSE_LEASE_GRANT, .lease.ttl_ms = 100});
    renew_at(story, 90);
    story->now.cluster_ms = 150;
    CommitId commit = commit_put(story, "a", "1");
    propose(story, (Proposal){PROPOSE_LEASE_REVOKE, .lease.id = 1});
    assert_int_equal(next_deadline_in(image_take_at(story->follower, commit)), 250);
}

static void image_has_the_renewal_of_the_published_holder_of_an_id(void **state)
{
    Story *story = *state;

    raise_format(story);
    propose(story, (Proposal){PROPOSE_LEASE_CREATE, .lease = {1, 100}});
    renew_at(story, 10);
    story->holding = true;
    propose(story, (Proposal){PROPOSE_LEASE_REVOKE, .lease.id = 1});
    propose(story, (Proposal){PROPOSE_LEASE_CREATE, .lease = {1, 5}});
    LogIndex granted_again = story->index;
    renew_at(story, 12);
    assert_int_equal(next_deadline_in(image_take(story->follower)), 110);
    engine_publish(story->follower, granted_again);
    assert_int_equal(next_deadline_in(image_take(story->follower)), 15);
    publish(story);
    assert_int_equal(next_deadline_in(image_take(story->follower)), 17);
}

/* UINT64_MAX if the image does not load. */
static CommitId compacted_in(Blocks blocks)
{
    Engine *engine = load(&blocks);
    CommitId compacted = engine != NULL ? engine->database.published.compacted : UINT64_MAX;

    if (engine != NULL) {
        engine_destroy(engine);
    }
    blocks_free(&blocks);
    return compacted;
}

static void image_has_the_published_mark_and_none_above_its_commit(void **state)
{
    Story *story = *state;

    raise_format(story);
    for (int i = 0; i < 4; i++) {
        commit_put(story, "a", "1");
    }
    assert_int_equal(compacted_in(blocks_of(image_take(story->follower))), 0);
    propose(story, (Proposal){PROPOSE_COMPACT, .compact_to = 3});
    story->holding = true;
    propose(story, (Proposal){PROPOSE_COMPACT, .compact_to = 4});
    assert_int_equal(compacted_in(blocks_of(image_take(story->follower))), 3);
    assert_int_equal(compacted_in(blocks_of(image_take_at(story->follower, 2))), 2);

    Blocks blocks = blocks_of(image_take(story->follower));
    blocks.each[0].data[blocks.each[0].size - 1] = 5;
    assert_int_equal(compacted_in(blocks), UINT64_MAX);
}

static void image_is_fixed_when_taken_whatever_the_writer_does_next(void **state)
{
    Story *story = *state;

    for (int i = 0; i < 8; i++) {
        commit_write(story, (Write){WRITE_PUT, text("%d", i), .put.value = long_string(MIB / 2)});
    }
    vacuum(story, 4);
    commit_many(story, "k", 70000);
    Blocks expected = blocks_of(image_take(story->follower));
    story->holding = true;
    commit_put(story, "staged", "1");
    Image *image = image_take(story->leader);
    story->holding = false;
    vacuum(story, commit_write(story, delete_range("", "")));
    assert_int_equal(image_commit(image), 9);
    Blocks blocks = blocks_of(image);

    assert_int_equal(blocks.count, expected.count);
    for (size_t i = 0; i < blocks.count; i++) {
        assert_true(bytes_equal(buffer_bytes(&blocks.each[i]), buffer_bytes(&expected.each[i])));
        assert_in_range(blocks.each[i].size, 1, MIB + MIB / 2 + KIB);
    }
    Engine *loaded = load(&blocks);
    assert_int_equal(engine_stats(loaded).keys, 70008);
    engine_destroy(loaded);
    blocks_free(&blocks);
    blocks_free(&expected);
}

static void failure_of_the_sink_ends_the_image(void **state)
{
    Image *image = image_take(((Story *)*state)->leader);
    Blocks blocks = {.count = BLOCKS_MAX - 1};
    Error error;

    assert_int_equal(image_write(image, keep_block, &blocks, &error), STATUS_DISK);
    image_release(image);
    blocks_free(&blocks);
}

static void missing_repeated_or_cut_block_is_damage(void **state)
{
    Story *story = *state;

    fill(story);
    Blocks blocks = blocks_of(image_take(story->leader));
    for (size_t i = 0; i < blocks.count; i++) {
        Blocks changed = blocks;

        changed.count = i;
        assert_null(load(&changed));
        changed = blocks;
        changed.each[i] = blocks.each[(i + 1) % blocks.count];
        assert_null(load(&changed));
        changed = blocks;
        for (changed.each[i].size = 0; changed.each[i].size < blocks.each[i].size;
             changed.each[i].size++) {
            assert_null(load(&changed));
        }
    }
    blocks_free(&blocks);
}

/* The checkpoint's checksums catch a changed byte. Loading must only survive one. */
static void changed_byte_in_a_block_is_refused_or_harmless(void **state)
{
    Story *story = *state;
    size_t refused = 0;
    size_t tried = 0;

    fill(story);
    Blocks blocks = blocks_of(image_take(story->leader));
    for (Buffer *block = blocks.each; block < blocks.each + blocks.count; block++) {
        for (size_t bit = 0; bit < 8 * block->size; bit++, tried++) {
            block->data[bit / 8] ^= 1U << bit % 8;
            Engine *engine = load(&blocks);
            block->data[bit / 8] ^= 1U << bit % 8;
            refused += engine == NULL;
            if (engine != NULL) {
                engine_destroy(engine);
            }
        }
    }
    assert_in_range(refused, tried / 4, tried);
    blocks_free(&blocks);
}

static void assert_damage_is_survived(Story *story)
{
    Buffer *record = &story->record;
    Buffer account = {0};
    Error error;

    engine_discard(story->follower, story->index);
    uint64_t versions = engine_stats(story->follower).versions;
    for (size_t size = 0; size < record->size; size++) {
        Bytes cut = bytes_of(record->data, size);

        assert_int_equal(replay(story->follower, cut, story->index), STATUS_DAMAGED);
        assert_int_equal(record_describe(cut, &account, &error), STATUS_DAMAGED);
        engine_discard(story->follower, story->index);
    }
    for (size_t bit = 0; bit < 8 * record->size; bit++) {
        record->data[bit / 8] ^= 1U << bit % 8;
        Status status = replay(story->follower, buffer_bytes(record), story->index);
        assert_true(status == STATUS_OK || status == STATUS_DAMAGED);
        record->data[bit / 8] ^= 1U << bit % 8;
        engine_discard(story->follower, story->index);
    }
    assert_int_equal(engine_stats(story->follower).versions, versions);
    assert_int_equal(replay(story->follower, buffer_bytes(record), story->index), STATUS_OK);
    publish(story);
    buffer_free(&account);
}

static void damaged_record_of_any_kind_can_be_discarded(void **state)
{
    Story *story = *state;
    Proposal proposals[] = {
        {PROPOSE_CHORE},
        {.attempt = {text("t"), 2, 1},
         .transaction = {WRITES(put("a", "{'n': 5}"), delete_range("y", ""), delete_key("count"))}},
        {.transaction = {WRITES(add("a", "", "1"))}},
        {PROPOSE_LEASE_RENEW, .lease = {1}},
        {PROPOSE_LEASE_REVOKE, .lease = {1}},
        {PROPOSE_INDEX_CREATE, .index = {text("by_x"), .field = text("x")}},
        {PROPOSE_INDEX_DROP, .index = {text("by_x")}},
        {PROPOSE_CHORE},
        {PROPOSE_VACUUM, .horizon = 8},
        {PROPOSE_FORMAT, .format = FORMAT_NEWEST},
        {PROPOSE_LEASE_CREATE, .lease = {1, 100}},
        {PROPOSE_LEASE_RENEW, .lease = {1}},
        {PROPOSE_COMPACT, .compact_to = 9},
    };

    fill(story);
    story->holding = true;
    for (size_t i = 0; i < COUNT_OF(proposals); i++) {
        propose(story, proposals[i]);
        assert_damage_is_survived(story);
    }
}

static void record_out_of_turn_is_damage(void **state)
{
    Story *story = *state;

    commit_put(story, "a", "1");
    assert_int_equal(record_commit(buffer_bytes(&story->record)), 1);
    assert_int_equal(replay(story->follower, buffer_bytes(&story->record), 2), STATUS_DAMAGED);
}

static void record_has_the_documented_bytes_and_a_safe_account(void **state)
{
    Story *story = *state;
    const uint8_t expected[] = {1, 5, 6, 0xc4, 0, 1, 1, 0xc4, 2, 'a', 0x1b, 7, 0, 0, 0xc0};
    Buffer account = {0};
    Error error;

    story->now = (Moment){5, 6};
    commit_put(story, "a\x1b", "7");
    assert_true(bytes_equal(buffer_bytes(&story->record), bytes_of(expected, sizeof expected)));
    assert_int_equal(record_describe(buffer_bytes(&story->record), &account, &error), STATUS_OK);
    assert_string_equal(account.data, "commit 1, cluster time 5 ms, wall time 6 ms\n"
                                      "  put \"a\\x1b\", 1 bytes\n");
    buffer_free(&account);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        STORY(loaded_engine_has_every_retained_view_and_can_lead),
        STORY(image_has_the_published_deadlines_whatever_is_staged),
        STORY(image_of_an_earlier_commit_ends_no_lease_early),
        STORY(image_has_the_renewal_of_the_published_holder_of_an_id),
        STORY(image_has_the_published_mark_and_none_above_its_commit),
        STORY(image_is_fixed_when_taken_whatever_the_writer_does_next),
        STORY(failure_of_the_sink_ends_the_image),
        STORY(missing_repeated_or_cut_block_is_damage),
        STORY(changed_byte_in_a_block_is_refused_or_harmless),
        STORY(damaged_record_of_any_kind_can_be_discarded),
        STORY(record_out_of_turn_is_damage),
        STORY(record_has_the_documented_bytes_and_a_safe_account),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
