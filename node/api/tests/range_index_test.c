#include "node/api/range_index.h"

#include "wal/base/memory.h"

#include <setjmp.h>
#include <stdarg.h>
#include <stdio.h>

#include <cmocka.h>

#define WORD_BYTES_MAX 80
#define LONG_STEM_BYTES 64

typedef struct Word {
    uint8_t data[WORD_BYTES_MAX];
    size_t size;
} Word;

typedef struct Filed {
    RangeNode node;
    Word from;
    Word to;
    List listed;
    bool found;
} Filed;

/* The index keeps no bounds, so each comparison has to ask for a range. */
static size_t ranges_examined;

static Bytes word_bytes(const Word *word)
{
    return bytes_of(word->data, word->size);
}

static Filed *filed_in(RangeNode *node)
{
    return CONTAINER_OF(node, Filed, node);
}

static KeyRange range_of(RangeNode *node)
{
    ranges_examined++;
    return (KeyRange){word_bytes(&filed_in(node)->from), word_bytes(&filed_in(node)->to)};
}

static void note_found(void *context, RangeNode *node)
{
    (void)context;
    assert_false(filed_in(node)->found);
    filed_in(node)->found = true;
}

/* Every word of up to three of these letters has a number below WORDS. */
static const uint8_t LETTERS[] = {0, 1, 0xfe, 0xff};
#define WORDS (1 + 4 + 16 + 64)

static Word word_of(size_t stem_bytes, size_t number)
{
    Word word = {.size = stem_bytes};

    memset(word.data, 's', stem_bytes);
    for (; number > 0; number = (number - 1) / COUNT_OF(LETTERS)) {
        word.data[word.size++] = LETTERS[(number - 1) % COUNT_OF(LETTERS)];
    }
    return word;
}

static void a_key_finds_exactly_the_ranges_that_contain_it(void **state)
{
    static Filed all[WORDS * WORDS];
    RangeIndex index;

    (void)state;
    range_index_init(&index, range_of);
    for (size_t i = 0; i < COUNT_OF(all); i++) {
        all[i] = (Filed){.from = word_of(0, i / WORDS), .to = word_of(0, i % WORDS)};
        range_index_add(&index, &all[i].node);
    }
    for (size_t number = 0; number < WORDS; number++) {
        Word key = word_of(0, number);

        range_index_find(&index, word_bytes(&key), note_found, NULL);
        for (size_t i = 0; i < COUNT_OF(all); i++) {
            assert_int_equal(all[i].found,
                             key_range_contains(range_of(&all[i].node), word_bytes(&key)));
            all[i].found = false;
        }
    }
}

/* An index, and a plain list of the same ranges in the order in which they are to be visited. */
typedef struct Trial {
    RangeIndex index;
    List list;
    size_t count;
    unsigned short random[3];
    size_t words; /* with few, most ranges have equals */
    /* Of the search in progress. */
    const Word *key; /* NULL: it is to visit all */
    List *expected;
    size_t removed_percent;
} Trial;

static size_t random_below(Trial *trial, size_t bound)
{
    return (size_t)nrand48(trial->random) % bound;
}

static Word random_word(Trial *trial)
{
    size_t number = random_below(trial, trial->words);

    return word_of(number == 0 ? 0 : LONG_STEM_BYTES, number);
}

static Filed *listed_in(List *node)
{
    return CONTAINER_OF(node, Filed, listed);
}

static bool comes_before(const Filed *a, const Filed *b)
{
    int order = bytes_compare(word_bytes(&a->from), word_bytes(&b->from));

    if (order != 0) {
        return order < 0;
    }
    return a->to.size > 0 &&
           (b->to.size == 0 || bytes_compare(word_bytes(&a->to), word_bytes(&b->to)) < 0);
}

static void add_at_random(Trial *trial)
{
    Filed *filed = NEW(Filed);
    List *later = trial->list.next;

    filed->from = random_word(trial);
    filed->to = random_word(trial);
    while (later != &trial->list && !comes_before(filed, listed_in(later))) {
        later = later->next;
    }
    list_append(later, &filed->listed);
    trial->count++;
    range_index_add(&trial->index, &filed->node);
}

/* Freed, so that a sanitizer sees any further use. */
static void discard(Trial *trial, Filed *filed)
{
    range_index_remove(&trial->index, &filed->node);
    list_remove(&filed->listed);
    trial->count--;
    free(filed);
}

static void remove_at_random(Trial *trial)
{
    List *node = trial->list.next;

    for (size_t i = random_below(trial, trial->count); i > 0; i--) {
        node = node->next;
    }
    discard(trial, listed_in(node));
}

static void expect_next(Trial *trial)
{
    do {
        trial->expected = trial->expected->next;
    } while (
        trial->expected != &trial->list && trial->key != NULL &&
        !key_range_contains(range_of(&listed_in(trial->expected)->node), word_bytes(trial->key)));
}

static void check_visit(void *context, RangeNode *node)
{
    Trial *trial = context;

    assert_ptr_equal(&filed_in(node)->listed, trial->expected);
    expect_next(trial);
    if (random_below(trial, 100) < trial->removed_percent) {
        discard(trial, filed_in(node));
    }
}

static void check_search(Trial *trial, const Word *key, size_t removed_percent)
{
    trial->key = key;
    trial->removed_percent = removed_percent;
    trial->expected = &trial->list;
    expect_next(trial);
    if (key != NULL) {
        range_index_find(&trial->index, word_bytes(key), check_visit, trial);
    } else {
        range_index_each(&trial->index, check_visit, trial);
    }
    assert_ptr_equal(trial->expected, &trial->list);
}

/* Returns the height. */
static int check_balance(const RangeNode *node)
{
    if (node == NULL) {
        return 0;
    }
    int left = check_balance(node->children[0]);
    int right = check_balance(node->children[1]);
    assert_in_range(abs(left - right), 0, 1);
    return 1 + (left > right ? left : right);
}

static void take_random_step(Trial *trial)
{
    size_t choice = random_below(trial, 100);
    Word key = random_word(trial);

    if (choice < 60) {
        add_at_random(trial);
    } else if (choice < 75 && trial->count > 0) {
        remove_at_random(trial);
    } else if (choice < 98) {
        check_search(trial, &key, 0);
    } else {
        check_search(trial, choice == 98 ? &key : NULL, random_below(trial, 101));
    }
    assert_int_equal(trial->index.count, trial->count);
    check_balance(trial->index.root);
}

static void it_agrees_with_a_list_while_ranges_come_and_go(void **state)
{
    (void)state;
    for (size_t seed = 0; seed < WORDS; seed++) {
        Trial trial = {.random = {0, 0, (unsigned short)seed}, .words = 1 + seed};

        range_index_init(&trial.index, range_of);
        list_init(&trial.list);
        for (size_t step = 0; step < 3000; step++) {
            take_random_step(&trial);
        }
        check_search(&trial, NULL, 100);
        assert_null(trial.index.root);
    }
}

#define CROWD_LOG2 14
#define CROWD ((size_t)1 << CROWD_LOG2)
/* The tree is at most 1.5 times as high as a perfect one, and a level takes up to five looks. */
#define EXAMINED_MAX (8 * CROWD_LOG2)

static Filed crowd[CROWD];

static Word numbered(size_t stem_bytes, size_t number, const char *suffix)
{
    Word word = word_of(stem_bytes, 0);

    word.size += (size_t)snprintf((char *)word.data + stem_bytes, WORD_BYTES_MAX - stem_bytes,
                                  "%05zu%s", number, suffix);
    return word;
}

/* Gives a crowd its ranges. None has a key that is `numbered` with a long stem and a "?". */
typedef Filed Shape(size_t i);

static Filed under_a_long_prefix(size_t i)
{
    return (Filed){.from = numbered(LONG_STEM_BYTES, i, "/"),
                   .to = numbered(LONG_STEM_BYTES, i, "0")};
}

static Filed from_both_ends_inward(size_t i)
{
    return under_a_long_prefix(i % 2 == 0 ? i / 2 : CROWD - 1 - i / 2);
}

static Filed nested_with_no_common_prefix(size_t i)
{
    return (Filed){.from = numbered(0, i, ""), .to = numbered(0, 99999 - i, "")};
}

static Filed with_no_start(size_t i)
{
    return (Filed){.to = numbered(0, i, "")};
}

static Filed with_no_end(size_t i)
{
    return (Filed){.from = numbered(LONG_STEM_BYTES + 1, CROWD - i, "")};
}

static void assert_examined_at_most(size_t most)
{
    assert_in_range(ranges_examined, 0, most);
    ranges_examined = 0;
}

static void file_crowd(RangeIndex *index, Shape *shape)
{
    range_index_init(index, range_of);
    ranges_examined = 0;
    for (size_t i = 0; i < CROWD; i++) {
        crowd[i] = shape(i);
        range_index_add(index, &crowd[i].node);
        assert_examined_at_most(EXAMINED_MAX);
    }
}

static void check_costs(Shape *shape)
{
    RangeIndex index;

    file_crowd(&index, shape);
    for (size_t i = 0; i < CROWD; i++) {
        Word key = numbered(LONG_STEM_BYTES, i, "?");

        range_index_find(&index, word_bytes(&key), note_found, NULL);
        assert_in_range(ranges_examined, 1, EXAMINED_MAX);
        ranges_examined = 0;
    }
    for (size_t i = 0; i < CROWD; i++) {
        assert_false(crowd[i].found);
        range_index_remove(&index, &crowd[i].node);
        assert_examined_at_most(EXAMINED_MAX);
    }
    range_index_find(&index, bytes_of_string("a"), note_found, NULL);
    range_index_each(&index, note_found, NULL);
    assert_examined_at_most(0);
}

static void ranges_of_any_shape_take_few_comparisons(void **state)
{
    (void)state;
    check_costs(under_a_long_prefix);
    check_costs(from_both_ends_inward);
    check_costs(nested_with_no_common_prefix);
    check_costs(with_no_start);
    check_costs(with_no_end);
}

static void a_wide_range_does_not_make_a_key_look_at_those_within_it(void **state)
{
    Filed everything = {0};
    RangeIndex index;

    (void)state;
    file_crowd(&index, under_a_long_prefix);
    range_index_add(&index, &everything.node);
    for (size_t i = 0; i < CROWD; i++) {
        everything.found = false;
        ranges_examined = 0;
        range_index_find(&index, word_bytes(&crowd[i].from), note_found, NULL);
        assert_true(everything.found && crowd[i].found);
        assert_examined_at_most(EXAMINED_MAX);
    }
}

static void take_out(void *index, RangeNode *node)
{
    range_index_remove(index, node);
}

static void equal_ranges_take_a_comparison_or_two_each(void **state)
{
    RangeIndex index;

    (void)state;
    range_index_init(&index, range_of);
    ranges_examined = 0;
    for (size_t i = 0; i < CROWD; i++) {
        crowd[i] = under_a_long_prefix(0);
        range_index_add(&index, &crowd[i].node);
        assert_examined_at_most(2);
    }
    range_index_find(&index, word_bytes(&crowd[0].from), take_out, &index);
    assert_int_equal(index.count, 0);
    assert_examined_at_most(CROWD + 2);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_key_finds_exactly_the_ranges_that_contain_it),
        cmocka_unit_test(it_agrees_with_a_list_while_ranges_come_and_go),
        cmocka_unit_test(ranges_of_any_shape_take_few_comparisons),
        cmocka_unit_test(a_wide_range_does_not_make_a_key_look_at_those_within_it),
        cmocka_unit_test(equal_ranges_take_a_comparison_or_two_each),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
