/* Each shape fills the largest body and is converted in a process of its own, whose peak counts the
 * text and the output too. Work that grew with the square of these sizes would never end. */
#include "node/json/json.h"
#include "node/json/outline.h"
#include "wal/base/bounds.h"
#include "wal/base/unpack.h"

#include <setjmp.h>
#include <stdarg.h>
#include <stdlib.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

#include <cmocka.h>

/* The sanitizer's allocator keeps what is freed, and shadows the rest. */
#ifdef __SANITIZE_ADDRESS__
#define PEAK_BYTES_MAX (512 * MIB)
#else
#define PEAK_BYTES_MAX (64 * MIB)
#endif

typedef struct Shape {
    const char *head;
    const char *repeated; /* each # is a digit of the repeat's number */
    const char *tail;
    size_t depth; /* of arrays around it all */
    Status status;
} Shape;

static void append_copies(Buffer *text, char byte, size_t count)
{
    memset(buffer_extend(text, count), byte, count);
}

/* The numbers are written backwards, so that names are in no order. */
static void append_numbered(Buffer *text, const char *pattern, size_t number)
{
    static const char digits[] = "0123456789abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ";

    for (; *pattern != '\0'; pattern++) {
        *buffer_extend(text, 1) = *pattern == '#' ? digits[number % strlen(digits)] : *pattern;
        number /= *pattern == '#' ? strlen(digits) : 1;
    }
}

static Buffer text_of(Shape shape)
{
    size_t frame = strlen(shape.head) + strlen(shape.tail) + 2 * shape.depth;
    size_t repeats = (REQUEST_BYTES_MAX - frame) / strlen(shape.repeated);
    Buffer text = {0};

    buffer_reserve(&text, REQUEST_BYTES_MAX);
    append_copies(&text, '[', shape.depth);
    buffer_append(&text, bytes_of_string(shape.head));
    for (size_t i = 0; i < repeats; i++) {
        append_numbered(&text, shape.repeated, i);
    }
    buffer_append(&text, bytes_of_string(shape.tail));
    append_copies(&text, ']', shape.depth);
    return text;
}

static bool converts_as_expected(Shape shape)
{
    Buffer text = text_of(shape);
    Buffer out = {0};
    Error error;
    Status status = json_to_msgpack(buffer_bytes(&text), &out, &error);
    Bytes rest = buffer_bytes(&out);
    Bytes value;

    return status == shape.status && unpack_value(&rest, &value) == (status == STATUS_OK) &&
           rest.size == 0;
}

static void assert_within_bound(Shape shape)
{
    struct rusage usage;
    int status;
    pid_t child = fork();

    if (child == 0) {
        _exit(converts_as_expected(shape) ? EXIT_SUCCESS : EXIT_FAILURE);
    }
    assert_int_equal(wait4(child, &status, 0, &usage), child);
    print_message("%3ld MiB: %s%.24s...\n", usage.ru_maxrss / 1024, shape.head, shape.repeated);
    assert_int_equal(status, 0);
    assert_in_range(usage.ru_maxrss * KIB, REQUEST_BYTES_MAX, PEAK_BYTES_MAX);
}

static void millions_of_items_fit(void **state)
{
    (void)state;
    assert_within_bound((Shape){"[", "{},", "{}]"});
    assert_within_bound((Shape){"[", "0,", "0]"});
    assert_within_bound((Shape){"[", "1.0,", "1.0]"});
    assert_within_bound((Shape){"[", "1e1,", "1e1]"});
    assert_within_bound((Shape){"[", "[1e1],", "0]"});
    assert_within_bound((Shape){"[", "{\"a\":1,\"b\":2},", "0]"});
    assert_within_bound((Shape){"{\"$map\":[", "[1e1,1e1],", "[0,0]]}"});
}

static void millions_of_names_fit(void **state)
{
    (void)state;
    assert_within_bound((Shape){"{", "\"####\":0,", "\"\":0}"});
    assert_within_bound((Shape){"{", "\"####\":1e1,", "\"\":0}"});
    assert_within_bound((Shape){"{", "\"a long start that all names share ####\":0,", "\"\":0}"});
    assert_within_bound((Shape){"{", "\"\":0,", "\"\":0}", .status = STATUS_BAD_REQUEST});
}

static void one_huge_token_fits(void **state)
{
    (void)state;
    assert_within_bound((Shape){"\"", "x", "\""});
    assert_within_bound((Shape){"\"\\n", "x", "\""});
    assert_within_bound((Shape){"\"", "\\ud83d\\ude00", "\""});
    assert_within_bound((Shape){"{\"\\n", "x", "\":0}"});
    assert_within_bound((Shape){"0.", "1", ""});
    assert_within_bound((Shape){"1e-", "9", ""});
    assert_within_bound((Shape){"", "1", "", .status = STATUS_BAD_REQUEST});
    assert_within_bound((Shape){"{\"$base64\":\"\\/AAA", "AAAA", "\"}"});
    assert_within_bound((Shape){"{\"$ext\":[1,\"", "AAAA", "\"]}"});
}

static void deep_nesting_fits(void **state)
{
    Buffer tower = {0};

    (void)state;
    append_copies(&tower, '[', OUTLINE_DEPTH_MAX - 1);
    append_copies(&tower, ']', OUTLINE_DEPTH_MAX - 1);
    buffer_printf(&tower, ",");
    assert_within_bound((Shape){"[", (const char *)tower.data, "0]"});
    assert_within_bound((Shape){"[", "1e1,", "0]", .depth = OUTLINE_DEPTH_MAX - 1});
    assert_within_bound((Shape){"", "[", "", .status = STATUS_BAD_REQUEST});
    assert_within_bound((Shape){"", "{\"\":", "", .status = STATUS_BAD_REQUEST});
    assert_within_bound((Shape){"", "[]", "", .status = STATUS_BAD_REQUEST});
    buffer_free(&tower);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(millions_of_items_fit),
        cmocka_unit_test(millions_of_names_fit),
        cmocka_unit_test(one_huge_token_fits),
        cmocka_unit_test(deep_nesting_fits),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
