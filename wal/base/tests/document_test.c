#include "wal/base/document.h"

#include "wal/base/bounds.h"
#include "wal/base/memory.h"
#include "wal/base/pack.h"

#include <setjmp.h>
#include <stdarg.h>
#include <stdio.h>

#include <cmocka.h>

static Buffer scratch[8];

static Buffer *fresh(void)
{
    static size_t turn;
    Buffer *buffer = &scratch[turn++ % COUNT_OF(scratch)];

    buffer->size = 0;
    return buffer;
}

static void pack_word(Buffer *out, const char *word)
{
    if (word[0] == '{' || word[0] == '[') {
        (word[0] == '{' ? pack_map : pack_array)(out, strtoul(word + 1, NULL, 10));
    } else if (word[0] == '~') {
        pack_double(out, strtod(word + 1, NULL));
    } else if (word[0] == '-') {
        pack_int(out, strtoll(word, NULL, 10));
    } else if (word[0] >= '0' && word[0] <= '9') {
        pack_uint(out, strtoull(word, NULL, 10));
    } else if (word[0] == '#') {
        for (const char *digits = word + 1; *digits != '\0'; digits += 2) {
            *buffer_extend(out, 1) = (uint8_t)strtoul((char[]){digits[0], digits[1], 0}, NULL, 16);
        }
    } else {
        pack_string(out, word);
    }
}

/* Words are items: "{2" and "[2" open a map and a list of two, "~1.5" is a float, and "#c0" is raw
 * bytes in hexadecimal. The result lasts for the next few calls. */
static Bytes encode(const char *words)
{
    Buffer *out = fresh();
    char word[64];
    int length;

    for (; sscanf(words, "%63s%n", word, &length) == 1; words += length) {
        pack_word(out, word);
    }
    return buffer_bytes(out);
}

static Bytes nested(size_t depth)
{
    Buffer *out = fresh();

    memset(buffer_extend(out, depth), 0x91, depth);
    pack_nil(out);
    return buffer_bytes(out);
}

static void only_one_whole_value_within_the_limits_passes(void **state)
{
    (void)state;
    static const char *const malformed[] = {"",    "1 2",   "[2 1",       "{1 a",
                                            "#c1", "#a1ff", "#ddffffffff"};
    Buffer *large = fresh();
    Error error;

    memset(buffer_extend(large, VALUE_BYTES_MAX + 1), 0, VALUE_BYTES_MAX + 1);
    assert_int_equal(document_check(buffer_bytes(large), &error), STATUS_TOO_LARGE);
    for (size_t i = 0; i < COUNT_OF(malformed); i++) {
        assert_int_equal(document_check(encode(malformed[i]), &error), STATUS_BAD_REQUEST);
    }
    assert_int_equal(document_check(encode("{2 a [0 1 [2 {0 #c401ff"), &error), STATUS_OK);
    assert_int_equal(document_check(nested(VALUE_DEPTH_MAX), &error), STATUS_OK);
    assert_int_equal(document_check(nested(VALUE_DEPTH_MAX + 1), &error), STATUS_TOO_LARGE);
}

static void paths_have_no_empty_part(void **state)
{
    (void)state;
    static const char *const malformed[] = {"", ".", "a.", ".a", "a..b", "\xff"};
    Bytes deep = bytes_of_string("a.b.c.d.e.f.g.h.i.j.k.l.m.n.o.p.q.r.s.t.u.v.w.x.y");
    Error error;

    for (size_t i = 0; i < COUNT_OF(malformed); i++) {
        assert_int_equal(document_check_path(bytes_of_string(malformed[i]), &error),
                         STATUS_BAD_REQUEST);
    }
    assert_int_equal(document_check_path(deep, &error), STATUS_TOO_LARGE);
    assert_int_equal(document_check_path(bytes_after(deep, 2), &error), STATUS_OK);
}

static void a_path_leads_through_maps_only(void **state)
{
    (void)state;
    Bytes document = encode("{2 n 1 a {2 b [1 2 c 3");
    Bytes value;

    assert_true(document_field(document, bytes_of_string("a.c"), &value));
    assert_true(bytes_equal(value, encode("3")));
    assert_false(document_field(document, bytes_of_string("a.b.0"), &value));
    assert_false(document_field(document, bytes_of_string("c"), &value));
}

static void equality_goes_by_meaning(void **state)
{
    (void)state;
    static const struct {
        const char *a;
        const char *b;
        bool equal;
    } cases[] = {
        {"1", "~1", true},
        {"0", "~-0", true},
        {"#cd0001", "#ca3f800000", true},
        {"{2 a [1 1 b {2 x 1 y 2", "{2 b {2 y 2 x ~1 a [1 1", true},
        {"9007199254740993", "~9007199254740992", false},
        {"a", "#c40161", false},
        {"[2 1 2", "[2 2 1", false},
        {"[2 [1 1 2", "[1 [2 1 2", false},
        {"{2 a 1 b 2", "{2 a 2 b 1", false},
        {"{0", "[0", false},
        {"#d40100", "#d40200", false},
    };

    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        assert_int_equal(document_equal(encode(cases[i].a), encode(cases[i].b)), cases[i].equal);
    }
}

static Bytes sort_key(const char *words)
{
    Buffer *out = fresh();

    assert_true(document_sort_key(encode(words), out));
    return buffer_bytes(out);
}

static void sort_keys_ascend_with_their_values(void **state)
{
    (void)state;
    const char *ascending = "#c0 #c2 #c3 ~-inf ~-1e19 -9223372036854775808 -9223372036854775807 "
                            "~-9007199254740994 -9007199254740993 ~-9007199254740992 -2 ~-1.5 -1 0 "
                            "~1e-320 1 ~9007199254740992 9007199254740993 ~9007199254740994 "
                            "18446744073709551614 18446744073709551615 ~18446744073709551616 ~inf "
                            "~nan #a0 #a100 #a20000 #a101 a #a26100 ab b #c400 #c40100 #c401ff";
    char low[64];
    char high[64];
    int length;

    for (; sscanf(ascending, "%63s%n %63s", low, &length, high) == 2; ascending += length) {
        Bytes a = sort_key(low);
        Bytes b = sort_key(high);

        assert_true(bytes_compare(a, b) < 0);
        assert_false(bytes_start_with(b, a));
    }
    assert_true(bytes_equal(sort_key("-9223372036854775808"), sort_key("~-9223372036854775808")));
    assert_false(document_sort_key(encode("[0"), fresh()));
    assert_false(document_sort_key(encode("#d40100"), fresh()));
}

/* An `expected` of NULL is bad_request, with nothing written. */
static void assert_result(Status status, const Buffer *out, const char *expected)
{
    assert_int_equal(status, expected == NULL ? STATUS_BAD_REQUEST : STATUS_OK);
    assert_true(bytes_equal(buffer_bytes(out), encode(expected == NULL ? "" : expected)));
}

static void add_changes_one_number_or_nothing(void **state)
{
    (void)state;
    /* old, path, by, new, sum */
    static const char *const cases[][5] = {
        {"", "", "5", "5", "5"},
        {"2", "", "-7", "-5", "-5"},
        {"2", "", "~0.5", "~2.5", "~2.5"},
        {"", "a.b", "1", "{1 a {1 b 1", "1"},
        {"{2 n 1 m 2", "n", "1", "{2 n 2 m 2", "2"},
        {"9223372036854775807", "", "1"},
        {"-9223372036854775808", "", "-1"},
        {"~1e308", "", "~1e308"},
        {"text", "", "1"},
        {"1", "", "text"},
        {"1", "n", "1"},
        {"{1 n #c0", "n", "1"},
    };

    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        Buffer *out = fresh();
        Buffer *sum = fresh();
        Error error;
        Status status = document_add(encode(cases[i][0]), bytes_of_string(cases[i][1]),
                                     encode(cases[i][2]), out, sum, &error);

        assert_result(status, out, cases[i][3]);
        assert_result(status, sum, cases[i][4]);
    }
}

static void patch_sets_in_order_and_then_unsets(void **state)
{
    (void)state;
    /* old, set, unset, new */
    static const char *const cases[][4] = {
        {"", "", "", "{0"},
        {"{2 b 1 a #cd0002", "{3 z 1 b 3 c 4", "", "{4 b 3 a #cd0002 z 1 c 4"},
        {"", "{3 a.x 1 a! 2 a.y 3", "", "{2 a {2 x 1 y 3 a! 2"},
        {"", "{2 a {1 x 1 a.y 2", "", "{1 a {2 x 1 y 2"},
        {"", "{2 a.y 2 a {1 x 1", "", "{1 a {1 x 1"},
        {"", "{2 a.y 2 a 7", "", "{1 a 7"},
        {"", "{2 a 1 a 2", "", "{1 a 2"},
        {"{2 a {2 x 1 y 2 b 1", "{1 c 1", "[5 a.x c b.x d.e f", "{2 a {1 y 2 b 1"},
        {"{3 a 1 7 7 a 2", "", "[1 a", "{1 7 7"},
        {"{1 a 1", "{1 a.b 1", ""},
        {"", "{2 a 1 a.b 1", "[1 a"},
        {"[0", "", ""},
        {"", "{1 1 1", ""},
        {"", "{1 a #a1ff", ""},
        {"", "", "[1 a..b"},
        {"", "[0", ""},
    };

    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        Buffer *out = fresh();
        Error error;
        Status status = document_patch(encode(cases[i][0]), encode(cases[i][1]),
                                       encode(cases[i][2]), out, &error);

        assert_result(status, out, cases[i][3]);
    }
}

static Bytes wide_map(size_t count, bool descending)
{
    Buffer *out = fresh();
    char name[32];

    pack_map(out, count);
    for (size_t i = 0; i < count; i++) {
        snprintf(name, sizeof name, "f%zu", descending ? count - 1 - i : i);
        pack_uint_field(out, name, 1);
    }
    return buffer_bytes(out);
}

static void wide_documents_are_compared_and_patched_up_to_the_limits(void **state)
{
    (void)state;
    Bytes wide = wide_map(200000, false);
    Buffer *out = fresh();
    Bytes none = {0};
    Error error;

    assert_true(document_equal(wide, wide_map(200000, true)));
    assert_int_equal(document_patch(wide, wide_map(PATCH_FIELDS_MAX, true), none, out, &error),
                     STATUS_OK);
    assert_true(bytes_equal(buffer_bytes(out), wide));
    assert_int_equal(document_patch(none, wide, none, out, &error), STATUS_TOO_LARGE);

    Buffer *set = fresh();

    buffer_append(set, encode("{1 a"));
    buffer_append(set, nested(VALUE_DEPTH_MAX));
    assert_int_equal(document_patch(none, buffer_bytes(set), none, out, &error), STATUS_TOO_LARGE);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(only_one_whole_value_within_the_limits_passes),
        cmocka_unit_test(paths_have_no_empty_part),
        cmocka_unit_test(a_path_leads_through_maps_only),
        cmocka_unit_test(equality_goes_by_meaning),
        cmocka_unit_test(sort_keys_ascend_with_their_values),
        cmocka_unit_test(add_changes_one_number_or_nothing),
        cmocka_unit_test(patch_sets_in_order_and_then_unsets),
        cmocka_unit_test(wide_documents_are_compared_and_patched_up_to_the_limits),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
