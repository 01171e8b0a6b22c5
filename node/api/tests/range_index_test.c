#include "node/api/range_index.h"

#include <setjmp.h>
#include <stdarg.h>
#include <stdio.h>

#include <cmocka.h>

#define BUCKETS 1024
#define WORD_BYTES_MAX 80

typedef struct Word {
    uint8_t data[WORD_BYTES_MAX];
    size_t size;
} Word;

typedef struct Filed {
    List node;
    Word from;
    Word to;
    bool found;
} Filed;

static List buckets[BUCKETS];
static size_t ranges_examined;

static Bytes word_bytes(const Word *word)
{
    return bytes_of(word->data, word->size);
}

static KeyRange range_of(List *node)
{
    const Filed *filed = CONTAINER_OF(node, Filed, node);

    ranges_examined++;
    return (KeyRange){word_bytes(&filed->from), word_bytes(&filed->to)};
}

static void note_found(void *context, List *node)
{
    (void)context;
    CONTAINER_OF(node, Filed, node)->found = true;
}

static void take_out(void *index, List *node)
{
    note_found(NULL, node);
    range_index_remove(index, node);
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

static void check_all_ranges_under(size_t stem_bytes)
{
    static Filed all[WORDS * WORDS];
    RangeIndex index;

    range_index_init(&index, range_of, buckets, BUCKETS);
    for (size_t i = 0; i < COUNT_OF(all); i++) {
        all[i] =
            (Filed){.from = word_of(stem_bytes, i / WORDS), .to = word_of(stem_bytes, i % WORDS)};
        range_index_add(&index, &all[i].node);
    }
    for (size_t number = 0; number < WORDS; number++) {
        Word key = word_of(stem_bytes, number);

        range_index_find(&index, word_bytes(&key), note_found, NULL);
        for (size_t i = 0; i < COUNT_OF(all); i++) {
            assert_int_equal(all[i].found,
                             key_range_contains(range_of(&all[i].node), word_bytes(&key)));
            all[i].found = false;
        }
    }
}

static void a_key_finds_exactly_the_ranges_that_contain_it(void **state)
{
    (void)state;
    check_all_ranges_under(0);
    /* Across the longest anchor. */
    check_all_ranges_under(62);
}

static Filed prefixes[10000];

static void file_prefixes(RangeIndex *index)
{
    range_index_init(index, range_of, buckets, BUCKETS);
    for (size_t i = 0; i < COUNT_OF(prefixes); i++) {
        Filed *filed = &prefixes[i];

        *filed = (Filed){0};
        filed->from.size = (size_t)snprintf((char *)filed->from.data, WORD_BYTES_MAX, "%04zu/", i);
        filed->to.size = key_range_of_prefix(word_bytes(&filed->from), filed->to.data).to.size;
        range_index_add(index, &filed->node);
    }
}

static void ranges_elsewhere_are_hardly_looked_at(void **state)
{
    RangeIndex index;

    (void)state;
    file_prefixes(&index);
    ranges_examined = 0;
    range_index_find(&index, bytes_of_string("0042/a"), note_found, NULL);
    assert_true(prefixes[42].found);
    assert_in_range(ranges_examined, 1, 3 * COUNT_OF(prefixes) / BUCKETS);
}

static void a_visitor_may_take_its_range_out(void **state)
{
    RangeIndex index;

    (void)state;
    file_prefixes(&index);
    range_index_find(&index, bytes_of_string("0042/a"), take_out, &index);
    assert_int_equal(index.count, COUNT_OF(prefixes) - 1);

    prefixes[42].found = false;
    range_index_each(&index, take_out, &index);
    assert_int_equal(index.count, 0);
    for (size_t i = 0; i < COUNT_OF(prefixes); i++) {
        assert_int_equal(prefixes[i].found, i != 42);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_key_finds_exactly_the_ranges_that_contain_it),
        cmocka_unit_test(ranges_elsewhere_are_hardly_looked_at),
        cmocka_unit_test(a_visitor_may_take_its_range_out),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
