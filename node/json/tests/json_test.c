#include "node/json/json.h"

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

static void assert_refused(const char *json, const char *reason)
{
    Buffer out = {0};
    Error error;

    assert_int_equal(json_to_msgpack_at_line(bytes_of_string(json), 10, &out, &error),
                     STATUS_BAD_REQUEST);
    assert_int_equal(out.size, 0);
    if (strstr(error.message, reason) == NULL) {
        fail_msg("%s: \"%s\" does not say \"%s\"", json, error.message, reason);
    }
    buffer_free(&out);
}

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
        cmocka_unit_test(bad_msgpack_is_refused),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
