#include "engine/tree.h"

#include "engine/tests/dice.h"
#include "wal/base/memory.h"

#include <pthread.h>
#include <setjmp.h>
#include <stdarg.h>

#include <cmocka.h>

#define KEYS 30000
#define READERS 2

/* The model: every key that may be in the tree, in order, and the node of each that is. */
typedef struct Fixture {
    Reclaimer *reclaimer;
    Tree *tree;
    Buffer names[KEYS];
    TreeKey *held[KEYS];
    atomic_bool stop;
    atomic_size_t walks;
} Fixture;

static int compare_buffers(const void *a, const void *b)
{
    return bytes_compare(buffer_bytes(a), buffer_bytes(b));
}

/* The empty key, keys that differ only in trailing zeros, and short and long shared prefixes. */
static void name_key(Buffer *name, size_t number)
{
    if (number < 100) {
        memset(buffer_extend(name, number), 0, number);
    } else if (number % 3 == 0) {
        buffer_printf(name, "users/%06zu", number);
    } else if (number % 3 == 1) {
        buffer_printf(name, "%zu/%070d/%zu", number % 997, 0, number);
    } else {
        store_u64(buffer_extend(name, 8), XXH3_64bits(&number, sizeof number));
    }
}

static Fixture *fixture_create(bool single_threaded)
{
    Fixture *fixture = NEW(Fixture);

    fixture->reclaimer = reclaim_create(single_threaded);
    fixture->tree = tree_create(fixture->reclaimer);
    for (size_t i = 0; i < KEYS; i++) {
        name_key(&fixture->names[i], i);
    }
    qsort(fixture->names, KEYS, sizeof(Buffer), compare_buffers);
    return fixture;
}

static int set_up(void **state)
{
    *state = fixture_create(true);
    return 0;
}

static int set_up_threaded(void **state)
{
    *state = fixture_create(false);
    return 0;
}

static void count_down(void *count, TreeKey *key)
{
    (void)key;
    --*(size_t *)count;
}

static int tear_down(void **state)
{
    Fixture *fixture = *state;
    size_t unreleased = tree_key_count(fixture->tree);

    tree_destroy(fixture->tree, count_down, &unreleased);
    reclaim_destroy(fixture->reclaimer);
    for (size_t i = 0; i < KEYS; i++) {
        buffer_free(&fixture->names[i]);
    }
    free(fixture);
    return unreleased == 0 ? 0 : -1;
}

static Bytes name_of(const Fixture *fixture, size_t number)
{
    return buffer_bytes(&fixture->names[number]);
}

static void set_held(Fixture *fixture, size_t number, bool held)
{
    TreeKey *before = fixture->held[number];

    assert_ptr_equal(tree_find(fixture->tree, name_of(fixture, number)), before);
    if (held) {
        TreeKey *key = tree_insert(fixture->tree, name_of(fixture, number));

        assert_true(before == NULL || before == key);
        assert_true(bytes_equal(tree_key_bytes(key), name_of(fixture, number)));
        fixture->held[number] = key;
    } else if (before != NULL) {
        tree_remove(fixture->tree, before);
        fixture->held[number] = NULL;
    }
}

/* Walks both ways from a bound, over `span` names. */
static void assert_walks(const Fixture *fixture, size_t bound, size_t span)
{
    TreeCursor cursor;
    size_t top = bound == 0 ? KEYS : bound;

    tree_seek(fixture->tree, name_of(fixture, bound), &cursor);
    for (size_t i = bound; i < min_u64(KEYS, bound + span); i++) {
        assert_true(fixture->held[i] == NULL || fixture->held[i] == tree_next(&cursor));
    }
    assert_true(bound + span < KEYS || (tree_next(&cursor) == NULL && tree_next(&cursor) == NULL));
    tree_seek_reverse(fixture->tree, name_of(fixture, bound), &cursor);
    for (size_t i = top; i-- > top - min_u64(top, span);) {
        assert_true(fixture->held[i] == NULL || fixture->held[i] == tree_next(&cursor));
    }
    assert_true(top > span || tree_next(&cursor) == NULL);
}

static void grow_and_shrink(Fixture *fixture)
{
    static const unsigned percent_inserts[] = {90, 50, 3, 70, 0};
    size_t empty_bytes = tree_memory_bytes(fixture->tree);
    Dice dice = {.seed = 1};

    for (size_t phase = 0; phase < COUNT_OF(percent_inserts); phase++) {
        for (int step = 0; step < 2 * KEYS; step++) {
            set_held(fixture, roll(&dice, KEYS), roll(&dice, 100) < percent_inserts[phase]);
            if (one_in(&dice, 50)) {
                reclaim_flush(fixture->reclaimer);
                assert_walks(fixture, roll(&dice, KEYS), 100);
            }
        }
        assert_walks(fixture, 0, KEYS);
    }
    for (size_t i = 0; i < KEYS; i++) {
        set_held(fixture, i, false);
    }
    assert_walks(fixture, 0, KEYS);
    assert_int_equal(tree_key_count(fixture->tree), 0);
    assert_int_equal(tree_memory_bytes(fixture->tree), empty_bytes);
}

static void random_changes_match_the_model(void **state)
{
    grow_and_shrink(*state);
}

static void random_changes_in_place_match_the_model(void **state)
{
    Fixture *fixture = *state;

    tree_set_loading(fixture->tree, true);
    grow_and_shrink(fixture);
}

/* A full leaf costs 17 bytes a key, and a half-full one 34. */
static size_t node_bytes_per_key(const Fixture *fixture)
{
    size_t bytes = tree_memory_bytes(fixture->tree);

    for (size_t i = 0; i < KEYS; i++) {
        bytes -= fixture->held[i] == NULL ? 0 : offsetof(TreeKey, data) + fixture->names[i].size;
    }
    return bytes / tree_key_count(fixture->tree);
}

static void interleaved_ascending_runs_fill_their_leaves(void **state)
{
    Fixture *fixture = *state;

    for (size_t i = 0; i < KEYS; i++) {
        set_held(fixture, i % 3 * (KEYS / 3) + i / 3, true);
    }
    assert_walks(fixture, 0, KEYS);
    assert_in_range(node_bytes_per_key(fixture), 17, 21);
}

static void thinning_out_gives_memory_back(void **state)
{
    Fixture *fixture = *state;

    for (size_t i = 0; i < KEYS; i++) {
        set_held(fixture, i, true);
    }
    for (size_t i = 0; i < KEYS; i++) {
        set_held(fixture, i, i % 32 == 0);
    }
    assert_in_range(node_bytes_per_key(fixture), 17, 80);
}

static void keys_may_share_megabytes(void **state)
{
    Fixture *fixture = *state;
    const size_t size = 2 * MIB;
    uint8_t *name = memory_zeroed(size, 1);
    TreeKey *keys[40];
    TreeCursor cursor;

    for (size_t i = 0; i < COUNT_OF(keys); i++) {
        name[size - 1] = (uint8_t)(i * 7 % COUNT_OF(keys));
        keys[name[size - 1]] = tree_insert(fixture->tree, bytes_of(name, size));
    }
    assert_null(tree_find(fixture->tree, bytes_of(name, size - 1)));
    tree_seek(fixture->tree, bytes_of(name, size - 1), &cursor);
    for (size_t i = 0; i < COUNT_OF(keys); i++) {
        assert_ptr_equal(tree_next(&cursor), keys[i]);
        tree_remove(fixture->tree, keys[i]);
    }
    assert_true(tree_memory_bytes(fixture->tree) < KIB);
    free(name);
}

static void a_key_added_below_its_bound_stays_hidden_from_a_cursor(void **state)
{
    Fixture *fixture = *state;
    TreeCursor cursor;

    tree_insert(fixture->tree, bytes_of_string("a"));
    tree_insert(fixture->tree, bytes_of_string("b"));
    tree_seek(fixture->tree, bytes_of_string("m"), &cursor);
    tree_insert(fixture->tree, bytes_of_string("c"));
    assert_null(tree_next(&cursor));
}

/* Every 50th key stays, while the writer adds and removes runs of the others. */
static bool stays(size_t number)
{
    return number % 50 == 0;
}

/* cmocka's assertions work on its own thread only. */
static void walk_beside_the_writer(const Fixture *fixture, size_t bound, bool reverse)
{
    TreeCursor cursor;
    size_t number = reverse ? bound - 1 : bound;

    (reverse ? tree_seek_reverse : tree_seek)(fixture->tree, name_of(fixture, bound), &cursor);
    const TreeKey *key = tree_next(&cursor);

    for (int step = 0; step < 1000 && number < KEYS; step++) {
        if (key != NULL && bytes_equal(tree_key_bytes(key), name_of(fixture, number))) {
            key = tree_next(&cursor);
        } else {
            ASSERT(!stays(number));
        }
        ASSERT(!stays(number) || tree_find(fixture->tree, name_of(fixture, number)) != NULL);
        number = reverse ? number - 1 : number + 1;
    }
}

static void *read_until_stopped(void *context)
{
    Fixture *fixture = context;
    Dice dice = {.seed = atomic_fetch_add(&fixture->walks, 1)};

    while (!atomic_load(&fixture->stop)) {
        reclaim_enter();
        walk_beside_the_writer(fixture, 1 + roll(&dice, KEYS / 5), one_in(&dice, 2));
        reclaim_leave();
        atomic_fetch_add(&fixture->walks, 1);
    }
    return NULL;
}

static void readers_miss_and_repeat_nothing_beside_splits_and_merges(void **state)
{
    Fixture *fixture = *state;
    pthread_t readers[READERS];
    Dice dice = {.seed = 2};

    for (size_t i = 0; i < KEYS; i++) {
        set_held(fixture, i, stays(i));
    }
    for (size_t i = 0; i < READERS; i++) {
        assert_int_equal(pthread_create(&readers[i], NULL, read_until_stopped, fixture), 0);
    }
    for (int run = 0; run < 300 || atomic_load(&fixture->walks) < 2000; run++) {
        size_t first = roll(&dice, KEYS / 5);
        size_t stride = one_in(&dice, 2) ? 1 : 37;
        bool held = one_in(&dice, 2);

        for (size_t i = 0; i < 1000; i++) {
            size_t number = first + i * stride % 1000;

            set_held(fixture, number, held || stays(number));
            reclaim_flush(fixture->reclaimer);
        }
    }
    atomic_store(&fixture->stop, true);
    for (size_t i = 0; i < READERS; i++) {
        pthread_join(readers[i], NULL);
    }
    assert_walks(fixture, 0, KEYS);
}

#define TREE_TEST(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)

int main(void)
{
    const struct CMUnitTest tests[] = {
        TREE_TEST(random_changes_match_the_model),
        TREE_TEST(random_changes_in_place_match_the_model),
        TREE_TEST(interleaved_ascending_runs_fill_their_leaves),
        TREE_TEST(thinning_out_gives_memory_back),
        TREE_TEST(keys_may_share_megabytes),
        TREE_TEST(a_key_added_below_its_bound_stays_hidden_from_a_cursor),
        cmocka_unit_test_setup_teardown(readers_miss_and_repeat_nothing_beside_splits_and_merges,
                                        set_up_threaded, tear_down),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
