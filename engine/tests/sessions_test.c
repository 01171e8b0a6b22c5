#include "engine/sessions.h"

#include "engine/tests/dice.h"
#include "wal/base/memory.h"

#include <setjmp.h>
#include <stdarg.h>
#include <stdio.h>

#include <cmocka.h>

typedef struct Fixture {
    Sessions *table;
    LogIndex index;
    Millis now;
} Fixture;

static int set_up(void **state)
{
    Fixture *fixture = NEW(Fixture);

    fixture->table = sessions_create();
    *state = fixture;
    return 0;
}

static int tear_down(void **state)
{
    Fixture *fixture = *state;

    sessions_destroy(fixture->table);
    free(fixture);
    return 0;
}

static SessionVerdict ask(const Fixture *fixture, const char *name, uint64_t sequence,
                          uint64_t done)
{
    SessionAnswer answer;

    return sessions_lookup(fixture->table, &(Attempt){bytes_of_string(name), sequence, done},
                           &answer);
}

/* The answer is a refusal of `size` bytes, or for 0 the plain commit 100 + sequence. */
static void stage(Fixture *fixture, const char *name, uint64_t sequence, uint64_t done, size_t size)
{
    static uint8_t reply[MIB] = "refused";
    SessionAnswer answer = {size > 0 ? STATUS_CONFLICT : STATUS_OK, 100 + sequence, {reply, size}};

    sessions_stage(fixture->table, ++fixture->index,
                   &(Attempt){bytes_of_string(name), sequence, done}, fixture->now, &answer);
}

static void publish(Fixture *fixture, const char *name, uint64_t sequence, uint64_t done,
                    size_t size)
{
    stage(fixture, name, sequence, done, size);
    sessions_publish(fixture->table, fixture->index);
}

static SessionAnswer answer_of(const Sessions *table, const char *name, uint64_t sequence)
{
    SessionAnswer answer;

    assert_int_equal(sessions_lookup(table, &(Attempt){bytes_of_string(name), sequence}, &answer),
                     SESSION_ANSWERED);
    return answer;
}

static void a_retry_gets_the_first_answer_staged_or_published(void **state)
{
    Fixture *fixture = *state;

    stage(fixture, "a", 9, 0, 0);
    stage(fixture, "a", 2, 0, 7);
    for (LogIndex index = 0; index <= 2; index++) {
        sessions_publish(fixture->table, index);
        SessionAnswer refusal = answer_of(fixture->table, "a", 2);

        assert_int_equal(refusal.status, STATUS_CONFLICT);
        assert_true(bytes_equal(refusal.bytes, bytes_of_string("refused")));
        assert_int_equal(answer_of(fixture->table, "a", 9).commit, 109);
        assert_int_equal(ask(fixture, "a", 5, 0), SESSION_NEW);
        assert_int_equal(ask(fixture, "b", 9, 0), SESSION_NEW);
    }
}

static void a_discard_takes_back_the_answer_and_its_done(void **state)
{
    Fixture *fixture = *state;

    publish(fixture, "a", 1, 0, 0);
    stage(fixture, "a", 2, 0, 0);
    stage(fixture, "a", 4, 3, 0);
    assert_int_equal(ask(fixture, "a", 3, 0), SESSION_DONE);
    sessions_discard(fixture->table, 3);
    assert_int_equal(ask(fixture, "a", 1, 0), SESSION_ANSWERED);
    assert_int_equal(ask(fixture, "a", 2, 0), SESSION_ANSWERED);
    assert_int_equal(ask(fixture, "a", 4, 0), SESSION_NEW);
}

static void done_frees_answers_and_refuses_their_numbers(void **state)
{
    Fixture *fixture = *state;

    publish(fixture, "a", 1, 0, 0);
    size_t bytes = sessions_bytes(fixture->table);

    publish(fixture, "a", 2, 0, 500);
    publish(fixture, "a", 4, 3, 0);
    assert_int_equal(sessions_bytes(fixture->table), bytes);
    publish(fixture, "a", 5, 1, 0);
    assert_int_equal(ask(fixture, "a", 3, 0), SESSION_DONE);
    assert_int_equal(ask(fixture, "a", 4, 0), SESSION_ANSWERED);
}

static void an_answer_past_the_cap_is_never_taken_for_new(void **state)
{
    Fixture *fixture = *state;

    for (uint64_t i = 1; i <= SESSION_ANSWERS_MAX + 1; i++) {
        publish(fixture, "a", 2 * i, 0, 0);
    }
    assert_int_equal(ask(fixture, "a", 2, 0), SESSION_FORGOTTEN);
    assert_int_equal(ask(fixture, "a", 3, 0), SESSION_NEW);
    publish(fixture, "a", 3, 0, 0);
    assert_int_equal(ask(fixture, "a", 3, 0), SESSION_FORGOTTEN);
    assert_int_equal(ask(fixture, "a", 4, 0), SESSION_ANSWERED);
}

static void a_full_table_admits_only_a_write_that_frees_room(void **state)
{
    Fixture *fixture = *state;

    for (uint64_t i = 1; i <= 20; i++) {
        publish(fixture, "small", i, 0, 0);
    }
    for (uint64_t i = 1; i <= SESSIONS_BYTES_MAX / MIB; i++) {
        assert_int_equal(ask(fixture, "large", i, 0), SESSION_NEW);
        stage(fixture, "large", i, 0, MIB);
    }
    assert_int_equal(ask(fixture, "other", 1, 0), SESSION_FULL);
    assert_int_equal(ask(fixture, "", 0, 0), SESSION_NEW);
    assert_int_equal(ask(fixture, "small", 20, 0), SESSION_ANSWERED);
    assert_int_equal(ask(fixture, "small", 21, 0), SESSION_FULL);

    uint64_t done = 1;

    for (; ask(fixture, "small", 20 + done, done) == SESSION_NEW; done++) {
        publish(fixture, "small", 20 + done, done, MIB);
    }
    assert_in_range(done, 2, 6);
    assert_int_equal(ask(fixture, "large", 100, 50), SESSION_NEW);
    publish(fixture, "large", 100, 50, 0);
    assert_int_equal(ask(fixture, "other", 1, 0), SESSION_NEW);
}

static void idle_sessions_are_forgotten_sooner_in_a_crowd(void **state)
{
    Fixture *fixture = *state;
    Sessions *table = fixture->table;

    publish(fixture, "busy", 1, 0, 0);
    publish(fixture, "idle", 2, 1, 0);
    assert_false(sessions_have_idle(table, SESSION_IDLE_MS));
    assert_true(sessions_have_idle(table, SESSION_IDLE_MS + 1));
    fixture->now = SESSION_IDLE_CROWDED_MS + 1;
    for (uint64_t i = 2; sessions_bytes(table) <= SESSIONS_BYTES_MAX / 2; i++) {
        assert_false(sessions_have_idle(table, fixture->now));
        publish(fixture, "busy", i, 0, MIB);
    }
    assert_true(sessions_have_idle(table, fixture->now));
    sessions_stage_forget(table, ++fixture->index, sessions_cutoff(table, fixture->now));
    assert_int_equal(ask(fixture, "idle", 2, 0), SESSION_ANSWERED);
    sessions_publish(table, fixture->index);
    assert_int_equal(ask(fixture, "idle", 1, 0), SESSION_NEW);
    assert_int_equal(ask(fixture, "busy", 1, 0), SESSION_ANSWERED);
    assert_int_equal(sessions_count(table), 1);
}

static void collect(void *image, Bytes block)
{
    buffer_append(image, block);
}

static void assert_equal_tables(const Sessions *a, const Sessions *b)
{
    Buffer image_a = {0};
    Buffer image_b = {0};

    sessions_encode(a, collect, &image_a);
    sessions_encode(b, collect, &image_b);
    assert_true(bytes_equal(buffer_bytes(&image_a), buffer_bytes(&image_b)));
    assert_int_equal(sessions_bytes(a), sessions_bytes(b));
    buffer_free(&image_a);
    buffer_free(&image_b);
}

static void write_at_random(Fixture *leader, Fixture *follower, Dice *dice)
{
    char name[8];
    uint64_t sequence = 1 + roll(dice, 40);
    uint64_t done = one_in(dice, 10) ? roll(dice, sequence) : 0;
    size_t size = roll(dice, 3);

    snprintf(name, sizeof name, "s%d", (int)roll(dice, 100));
    if (ask(leader, name, sequence, done) == SESSION_NEW) {
        publish(leader, name, sequence, done, size);
        stage(follower, name, sequence, done, size);
    }
}

static void how_far_publishing_lags_makes_no_difference(void **state)
{
    Fixture *leader = *state;
    Fixture follower = {.table = sessions_create()};
    Dice dice = {.seed = 3};

    for (Millis now = 200; now < 30000; now++) {
        leader->now = follower.now = now;
        write_at_random(leader, &follower, &dice);
        if (one_in(&dice, 100)) {
            sessions_stage_forget(leader->table, ++leader->index, now - 200);
            sessions_stage_forget(follower.table, ++follower.index, now - 200);
            sessions_publish(leader->table, leader->index);
        }
        if (one_in(&dice, 20)) {
            stage(&follower, "s7", 1 + roll(&dice, 40), 30, 5);
            sessions_discard(follower.table, follower.index--);
        }
        if (one_in(&dice, 1500)) {
            sessions_publish(follower.table, follower.index);
            assert_equal_tables(leader->table, follower.table);
        }
    }
    sessions_destroy(follower.table);
}

static void load(void *table, Bytes block)
{
    Error error;

    assert_in_range(block.size, 1, MIB + 2000);
    assert_int_equal(sessions_load(table, block, &error), STATUS_OK);
}

static void an_image_holds_the_published_part_in_small_blocks(void **state)
{
    Fixture *fixture = *state;
    Sessions *loaded = sessions_create();

    for (uint64_t i = 1; i <= 9000; i++) {
        publish(fixture, i % 7 == 0 ? "a" : "b", i, i / 100, i % 2 * 1000);
    }
    stage(fixture, "staged", 1, 0, 0);
    sessions_encode(fixture->table, load, loaded);
    assert_equal_tables(fixture->table, loaded);
    assert_int_equal(sessions_count(loaded), 2);
    assert_int_equal(answer_of(loaded, "b", 9000).commit, 9100);
    assert_int_equal(answer_of(loaded, "b", 8999).status, STATUS_CONFLICT);
    sessions_destroy(loaded);
}

#define BLOCK(text)                               \
    {                                             \
        (const uint8_t *)(text), sizeof(text) - 1 \
    }
#define SESSION_DONE_TO_5 "\xc4\x01s\x00\x05\x00"

static void malformed_blocks_are_damage(void **state)
{
    (void)state;
    static const Bytes blocks[] = {
        BLOCK("\x01\x01"),                            /* an answer with no session */
        BLOCK("\xc4\x00\x00\x00\x00"),                /* no name */
        BLOCK("\xc4\x01s\x00\x00"),                   /* cut short */
        BLOCK(SESSION_DONE_TO_5 SESSION_DONE_TO_5),   /* twice */
        BLOCK(SESSION_DONE_TO_5 "\x05\x01"),          /* an answer that is done */
        BLOCK(SESSION_DONE_TO_5 "\x07\x01\x06\x01"),  /* out of order */
        BLOCK(SESSION_DONE_TO_5 "\x06\xc4\x09r\x00"), /* a length past the end */
        BLOCK(SESSION_DONE_TO_5 "\x06\xc4\x01r\x7f"), /* no such status */
    };

    for (size_t i = 0; i < COUNT_OF(blocks); i++) {
        Sessions *table = sessions_create();
        Error error;

        assert_int_equal(sessions_load(table, blocks[i], &error), STATUS_DAMAGED);
        sessions_destroy(table);
    }
}

#define TABLE_TEST(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)

int main(void)
{
    const struct CMUnitTest tests[] = {
        TABLE_TEST(a_retry_gets_the_first_answer_staged_or_published),
        TABLE_TEST(a_discard_takes_back_the_answer_and_its_done),
        TABLE_TEST(done_frees_answers_and_refuses_their_numbers),
        TABLE_TEST(an_answer_past_the_cap_is_never_taken_for_new),
        TABLE_TEST(a_full_table_admits_only_a_write_that_frees_room),
        TABLE_TEST(idle_sessions_are_forgotten_sooner_in_a_crowd),
        TABLE_TEST(how_far_publishing_lags_makes_no_difference),
        TABLE_TEST(an_image_holds_the_published_part_in_small_blocks),
        cmocka_unit_test(malformed_blocks_are_damage),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
