#include "node/json/json.h"
#include "node/json/outline.h"
#include "wal/base/pack.h"

#include <setjmp.h>
#include <stdarg.h>

#include <cmocka.h>

#define PACKED(literal) bytes_of(literal, sizeof(literal) - 1)

static void assert_reads(const char *json, Bytes packed)
{
    Buffer out = {0};
    Error error;

    assert_int_equal(json_to_msgpack(bytes_of_string(json), &out, &error), STATUS_OK);
    assert_int_equal(out.size, packed.size);
    assert_memory_equal(out.data, packed.data, packed.size);
    buffer_free(&out);
}

static void assert_writes(Bytes packed, const char *json)
{
    Buffer out = {0};
    Error error;

    assert_int_equal(json_from_msgpack(packed, &out, &error), STATUS_OK);
    buffer_append(&out, bytes_of("", 1));
    assert_string_equal(out.data, json);
    buffer_free(&out);
}

static void assert_same(const char *json, Bytes packed)
{
    assert_reads(json, packed);
    assert_writes(packed, json);
}

static void assert_bytes_refused(Bytes json, const char *reason)
{
    Buffer out = {0};
    Error error;

    assert_int_equal(json_to_msgpack_at_line(json, 10, &out, &error), STATUS_BAD_REQUEST);
    assert_int_equal(out.size, 0);
    if (strstr(error.message, reason) == NULL) {
        fail_msg("\"%s\" does not say \"%s\"", error.message, reason);
    }
    buffer_free(&out);
}

static void assert_refused(const char *json, const char *reason)
{
    assert_bytes_refused(bytes_of_string(json), reason);
}

static void assert_all_refused(const char *const *texts, const char *reason)
{
    for (; *texts != NULL; texts++) {
        assert_refused(*texts, reason);
    }
}

#define TEXTS(...) ((const char *const[]){__VA_ARGS__, NULL})

static void integers_keep_every_bit(void **state)
{
    (void)state;
    assert_same("18446744073709551615", PACKED("\xcf\xff\xff\xff\xff\xff\xff\xff\xff"));
    assert_same("9007199254740993", PACKED("\xcf\x00\x20\x00\x00\x00\x00\x00\x01"));
    assert_same("-9223372036854775808", PACKED("\xd3\x80\0\0\0\0\0\0\0"));
    assert_refused("18446744073709551616", "does not fit in 64 bits");
    assert_refused("[-9223372036854775809]", "does not fit in 64 bits");
}

static void digits_in_strings_are_not_taken_for_numbers(void **state)
{
    (void)state;
    assert_same("{\"9\\\"8\":1,\"7\\\\\":[true,\"-6\",-2]}",
                PACKED("\x82\xa3\x39\"8\x01\xa2\x37\\\x93\xc3\xa2-6\xfe"));
}

static void floats_stay_floats(void **state)
{
    (void)state;
    assert_same("1.0", PACKED("\xcb\x3f\xf0\0\0\0\0\0\0"));
    assert_same("-0.0", PACKED("\xcb\x80\0\0\0\0\0\0\0"));
    assert_same("0.1", PACKED("\xcb\x3f\xb9\x99\x99\x99\x99\x99\x9a"));
    assert_same("0.30000000000000004", PACKED("\xcb\x3f\xd3\x33\x33\x33\x33\x33\x34"));
    assert_reads("1E0", PACKED("\xcb\x3f\xf0\0\0\0\0\0\0"));
    assert_writes(PACKED("\xca\x3f\xc0\0\0"), "1.5");
    assert_same("{\"$float\":\"nan\"}", PACKED("\xcb\x7f\xf8\0\0\0\0\0\0"));
    assert_same("{\"$float\":\"-inf\"}", PACKED("\xcb\xff\xf0\0\0\0\0\0\0"));
}

static void control_characters_are_escaped(void **state)
{
    (void)state;
    assert_same("\"\\u0000\\n\\u001b\\u007f\\u009b\xc3\xa9\"",
                PACKED("\xa8\0\n\x1b\x7f\xc2\x9b\xc3\xa9"));
    assert_writes(PACKED("\xa2x\xc3"), "\"x\\ufffd\"");
}

static void bytes_and_extensions_have_escapes(void **state)
{
    (void)state;
    assert_same("{\"$base64\":\"\"}", PACKED("\xc4\x00"));
    assert_same("{\"$base64\":\"AP8=\"}", PACKED("\xc4\x02\x00\xff"));
    assert_same("[{\"$ext\":[-1,\"AAAAAQ==\"]},5]", PACKED("\x92\xd6\xff\0\0\0\x01\x05"));
    assert_refused("{\"$base64\":\"AP8\"}", "padded base64");
    assert_refused("{\"$base64\":\"A*8=\"}", "padded base64");
    assert_refused("{\"$base64\":7}", "padded base64");
    assert_refused("{\"$ext\":[128,\"\"]}", "-128 to 127");
    assert_refused("{\"$float\":1}", "\"nan\"");
}

static void maps_that_are_not_objects_become_pairs(void **state)
{
    (void)state;
    assert_same("{\"$map\":[[1,2],[null,{}]]}", PACKED("\x82\x01\x02\xc0\x80"));
    assert_same("{\"$map\":[[\"x\",1],[\"x\",2]]}", PACKED("\x82\xa1x\x01\xa1x\x02"));
    assert_same("{\"$map\":[[\"\\u0000\",1]]}", PACKED("\x81\xa1\0\x01"));
    assert_same("{\"$map\":[[\"$base64\",\"\"]]}", PACKED("\x81\xa7$base64\xa0"));
    assert_same("{\"$base64\":1,\"$map\":2}", PACKED("\x82\xa7$base64\x01\xa4$map\x02"));
    assert_same("{\"$ref\":1}", PACKED("\x81\xa4$ref\x01"));
    assert_refused("{\"$map\":[[1]]}", "pairs");
}

static void bad_json_is_refused_with_its_line(void **state)
{
    (void)state;
    assert_refused("", "line 10");
    assert_refused("[1,\n\n]", "line 12");
    assert_refused("1 2", "end of file expected");
    assert_refused("{\"x\":1,\"x\":2}", "duplicate");
    assert_refused("\x1b", "near \"\\x1b\"");
}

static void an_error_names_the_place_of_its_token(void **state)
{
    (void)state;
    assert_refused("[\"\xc3\xa9\",\n \"\xc3\xa9\", nope]", "line 11, column 10: invalid token");
    assert_refused("[\n\"a\nb\"]", "line 11, column 2: unexpected newline");
    assert_refused("[1,\n18446744073709551616]", "line 11 has an integer");
    assert_refused("[1,\n{\"$float\":\"x\"}]", "line 11 has a \"$float\"");
}

static void a_nul_is_refused_wherever_it_is(void **state)
{
    Bytes valid = bytes_of_string(" [1,-2.5e3,true,null,\"a\\n\\u00e9\",{\"b\":false}, 7] ");
    Buffer text = {0};

    (void)state;
    for (size_t at = 0; at <= valid.size; at++) {
        text.size = 0;
        buffer_append(&text, bytes_of(valid.data, at));
        buffer_append(&text, PACKED("\0"));
        buffer_append(&text, bytes_after(valid, at));
        assert_bytes_refused(buffer_bytes(&text), "invalid JSON");
    }
    assert_bytes_refused(PACKED("1\0"), "near \"\\x00\"");
    buffer_free(&text);
}

static void only_four_characters_are_white_space(void **state)
{
    (void)state;
    assert_reads(" \t\r\n[ \t\r\n] \t\r\n", PACKED("\x90"));
    assert_all_refused(TEXTS("\v1", "[\f]", "[1\x1f]", "1\x7f", "\xef\xbb\xbf{}", "[\xc2\xa0]",
                             "[\xe2\x81\xa0]", "[1/**/]", "1//", "1#"),
                       "invalid token");
}

static void numbers_follow_the_grammar(void **state)
{
    (void)state;
    assert_reads("-0", PACKED("\x00"));
    assert_reads("[0e+0,1e-999]", PACKED("\x92\xcb\0\0\0\0\0\0\0\0\xcb\0\0\0\0\0\0\0\0"));
    assert_all_refused(TEXTS("-", "- 1", "--1", "01", "-01", "1.", "-.5", "1.e1", "1e", "1e+",
                             "1e+-1", "-Infinity"),
                       "invalid number");
    assert_all_refused(TEXTS("+1", ".5", "0x1", "1.2.3", "1e1.0", "1_0", "NaN", "\xef\xbc\x91"),
                       "invalid token");
    assert_all_refused(TEXTS("1e309", "-1e99999999999999999999"), "number too large");
}

static void escapes_become_utf8(void **state)
{
    (void)state;
    assert_reads("\"a\\\"\\\\\\/\\b\\f\\n\\r\\tz\"", PACKED("\xaa\x61\"\\/\b\f\n\r\tz"));
    assert_reads("\"\\u007F\\u0080\\u07ff\\u0800\\uFFFF\"",
                 PACKED("\xab\x7f\xc2\x80\xdf\xbf\xe0\xa0\x80\xef\xbf\xbf"));
    assert_reads("\"\\ud800\\udc00\\uDBFF\\uDFFF\"",
                 PACKED("\xa8\xf0\x90\x80\x80\xf4\x8f\xbf\xbf"));
    assert_reads("{\"\\u0000\":1,\"\":2}", PACKED("\x82\xa1\0\x01\xa0\x02"));
    assert_all_refused(TEXTS("\"\\x41\"", "\"\\U0041\"", "\"\\u41\"", "\"\\u00g1\"", "\"\\'\"",
                             "\"\\", "\"\\u", "\"\\\n\"", "\"\\\xc3\xa9\""),
                       "invalid escape");
}

static void strings_must_be_unicode(void **state)
{
    (void)state;
    assert_all_refused(TEXTS("\"\\ud800\"", "\"\\udc00\"", "\"\\ud800x\"", "\"\\ud800\\n\"",
                             "\"\\ud800\\u0041\"", "\"\\ud800\\ud800\"", "\"\\udc00\\ud800\"",
                             "{\"\\udfff\":0}"),
                       "surrogate");
    assert_all_refused(TEXTS("\"\xc0\x80\"", "\"\xe0\x80\xaf\"", "\"\xed\xa0\x80\"", "\"\x80\"",
                             "\"\xf4\x90\x80\x80\"", "\"\xe9\"", "\"\\n\xff\"", "\"\xe2\x82"),
                       "invalid UTF-8");
    assert_all_refused(TEXTS("\"\t\"", "\"\r\"", "\"\\n\x1f\""), "control character");
}

static void punctuation_follows_the_grammar(void **state)
{
    (void)state;
    assert_reads("[\"],[\\\"\",{\"}{,\":[]}]", PACKED("\x92\xa4],[\"\x81\xa3}{,\x90"));
    assert_all_refused(TEXTS("[,]", "[1,]", "[,1]", "[1,,2]", "[1 2]", "[1 2,3]", "[1:2]", "[1}",
                             "{]", "]", "[]]", "[][]", "[],", "{,}", "{\"a\"}", "{\"a\":}",
                             "{\"a\",1}", "{\"a\"::1}", "{\"a\":1,}", "{\"a\":1 \"b\":2}", "{1:2}",
                             "{a:1}", "{'a':1}", "True", "nul", "truefalse", "1 \"a", " "),
                       "invalid JSON");
}

static void a_text_cut_short_is_refused(void **state)
{
    const char *whole = "{\"a\":[1.5e3,true,\"\\ud83d\\ude00\xc3\xa9\",{\"$base64\":\"AA==\"}],"
                        "\"b\":{\"$map\":[[{\"$ext\":[1,\"\"]},{\"$float\":\"inf\"}]]}}";

    (void)state;
    for (size_t size = 0; size < strlen(whole); size++) {
        assert_bytes_refused(bytes_of(whole, size), "line 10");
    }
}

static void a_repeated_name_is_refused_where_it_repeats(void **state)
{
    (void)state;
    assert_reads("{\"a\":{\"a\":1},\"b\":{\"a\":1}}",
                 PACKED("\x82\xa1\x61\x81\xa1\x61\x01\xa1\x62\x81\xa1\x61\x01"));
    assert_refused("{\"a\":1,\"a\":1}", "duplicate object key near \"\\\"a\\\"\"");
    assert_refused("{\"$map\":[],\"$map\":[]}", "duplicate");
    assert_refused("{\"a\":[0,\"a\"],\n\"b\":{\"c\":0,\"a\":0},\n\"c\":\"a\",\n\"\\u0061\":0\n}",
                   "line 13, column 8: duplicate");
}

static void an_escape_is_known_by_its_only_name(void **state)
{
    (void)state;
    assert_reads("{ \"\\u0024base64\" : \"\\/w==\" }", PACKED("\xc4\x01\xff"));
    assert_reads("{\"$base64\":\"AP9=\"}", PACKED("\xc4\x02\x00\xff"));
    assert_reads("{\"$ext\":[-2.0,\"AA==\"]}", PACKED("\xd4\xfe\0"));
    assert_reads("{\"$map\":[]}", PACKED("\x80"));
    assert_reads("{\"$map\":[[1,2]],\"\":0}", PACKED("\x82\xa4$map\x91\x92\x01\x02\xa0\0"));
    assert_all_refused(TEXTS("{\"$base64\":\"A===\"}", "{\"$base64\":\"====\"}",
                             "{\"$base64\":\"AA=A\"}", "{\"$base64\":\"AA==AAAA\"}",
                             "{\"$base64\":\"AAAA    \"}", "{\"$base64\":\"AAA\\n\"}",
                             "{\"$ext\":[1]}", "{\"$ext\":[1.5,\"\"]}", "{\"$ext\":[\"1\",\"\"]}",
                             "{\"$ext\":[1,\"\",2]}"),
                       "padded base64");
    assert_all_refused(TEXTS("{\"$map\":{}}", "{\"$map\":[1]}", "{\"$map\":[[1,2,3]]}"), "pairs");
}

static void headers_are_as_short_as_their_counts_allow(void **state)
{
    static const size_t counts[] = {1, 15, 16, 65535, 65536};

    (void)state;
    for (size_t i = 0; i < COUNT_OF(counts); i++) {
        Buffer text = {0};
        Buffer packed = {0};

        pack_array(&packed, counts[i]);
        for (size_t item = 0; item < counts[i]; item++) {
            buffer_printf(&text, "%s[0,1]", item == 0 ? "[" : ",");
            buffer_append(&packed, PACKED("\x92\0\x01"));
        }
        buffer_printf(&text, "]");
        assert_reads((const char *)text.data, buffer_bytes(&packed));
        buffer_free(&text);
        buffer_free(&packed);
    }
}

static void nesting_is_bounded(void **state)
{
    char text[2 * (OUTLINE_DEPTH_MAX + 1) + 1] = "";
    uint8_t packed[OUTLINE_DEPTH_MAX];

    (void)state;
    memset(text, '[', OUTLINE_DEPTH_MAX + 1);
    memset(text + OUTLINE_DEPTH_MAX + 1, ']', OUTLINE_DEPTH_MAX + 1);
    assert_refused(text, "column 2049: maximum depth");

    text[0] = text[strlen(text) - 1] = ' ';
    memset(packed, 0x91, sizeof packed);
    packed[sizeof packed - 1] = 0x90;
    assert_reads(text, bytes_of(packed, sizeof packed));
}

static void bad_msgpack_is_refused(void **state)
{
    uint8_t deep[1000];
    Buffer out = {0};
    Error error;

    (void)state;
    memset(deep, 0x91, sizeof deep);
    deep[sizeof deep - 1] = 0;
    const Bytes bad[] = {PACKED(""), PACKED("\x81\xa1x"), PACKED("\x01\x01"), PACKED("\xc1"),
                         bytes_of(deep, sizeof deep)};
    for (size_t i = 0; i < COUNT_OF(bad); i++) {
        assert_int_equal(json_from_msgpack(bad[i], &out, &error), STATUS_BAD_REQUEST);
        assert_int_equal(out.size, 0);
    }
    buffer_free(&out);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(integers_keep_every_bit),
        cmocka_unit_test(digits_in_strings_are_not_taken_for_numbers),
        cmocka_unit_test(floats_stay_floats),
        cmocka_unit_test(control_characters_are_escaped),
        cmocka_unit_test(bytes_and_extensions_have_escapes),
        cmocka_unit_test(maps_that_are_not_objects_become_pairs),
        cmocka_unit_test(bad_json_is_refused_with_its_line),
        cmocka_unit_test(an_error_names_the_place_of_its_token),
        cmocka_unit_test(a_nul_is_refused_wherever_it_is),
        cmocka_unit_test(only_four_characters_are_white_space),
        cmocka_unit_test(numbers_follow_the_grammar),
        cmocka_unit_test(escapes_become_utf8),
        cmocka_unit_test(strings_must_be_unicode),
        cmocka_unit_test(punctuation_follows_the_grammar),
        cmocka_unit_test(a_text_cut_short_is_refused),
        cmocka_unit_test(a_repeated_name_is_refused_where_it_repeats),
        cmocka_unit_test(an_escape_is_known_by_its_only_name),
        cmocka_unit_test(headers_are_as_short_as_their_counts_allow),
        cmocka_unit_test(nesting_is_bounded),
        cmocka_unit_test(bad_msgpack_is_refused),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
