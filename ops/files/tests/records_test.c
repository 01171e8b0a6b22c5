/* What only a source of one's own can show. ops/tests has the forms of file, through the command.
 */
#include "node/json/json.h"
#include "ops/files/records.h"
#include "ops/files/seen_keys.h"
#include "wal/base/document.h"
#include "wal/base/text.h"

#include <setjmp.h>
#include <stdarg.h>
#include <stdlib.h>

#include <cmocka.h>

#define LITERAL(text)                             \
    {                                             \
        (const uint8_t *)(text), sizeof(text) - 1 \
    }
#define MUTATIONS_PER_SAMPLE 400

typedef struct Sample {
    Bytes file;
    RecordOptions options;
    const char *transcript;
} Sample;

static const Sample SAMPLES[] = {
    {LITERAL("\xef\xbb\xbf{\"id\":\"\xc3\xa9\",\"a\":\"}\\\"\"}\r\n\r\n{\"id\":2,\n\"a\":[{}]}"),
     {FORMAT_DETECT, .key = "id"},
     "1 \"\xc3\xa9\" {\"id\":\"\xc3\xa9\",\"a\":\"}\\\"\"}\n3 \"2\" {\"id\":2,\"a\":[{}]}\n"},
    {LITERAL(" [{\"id\":1},\n{\"id\":2}]\n[][{\"id\":3}]"),
     {FORMAT_DETECT, .key = "id"},
     "1 \"1\" {\"id\":1}\n2 \"2\" {\"id\":2}\n3 \"3\" {\"id\":3}\n"},
    {LITERAL("{\"n\":1,\"rows\":[{\"id\":1}],\"next\":null}"),
     {FORMAT_DETECT, .key = "id", .records = "rows"},
     "1 \"1\" {\"id\":1}\n"},
    {LITERAL("Title\r\n\r\nID;n;t\r\na;1;\"x\r\n\"\"y\"\"\"\r\n;;\r\nb;;5\" disk"),
     {FORMAT_DETECT, .key = "id", .types = "n:int"},
     "4 \"a\" {\"id\":\"a\",\"n\":1,\"t\":\"x\\n\\\"y\\\"\"}\n"
     "7 \"b\" {\"id\":\"b\",\"n\":null,\"t\":\"5\\\" disk\"}\n"},
    {LITERAL("\xff\xfei\0d\0\r\0\n\0\x3d\xd8\x00\xde"),
     {FORMAT_DETECT, .key = "id"},
     "2 \"\xf0\x9f\x98\x80\" {\"id\":\"\xf0\x9f\x98\x80\"}\n"},
    {LITERAL("id\nviet"),
     {FORMAT_DETECT, "windows-1258", .key = "id"},
     "2 \"viet\" {\"id\":\"viet\"}\n"},
    {LITERAL("{\"key\":{\"$base64\":\"/w==\"},\"value\":1.5,"
             "\"msgpack\":{\"$base64\":\"yj/AAAA=\"},\"tidemark\":1}\n"),
     {FORMAT_DETECT},
     "1 \"\\xff\" 1.5\n"},
};

/* Hands out `step` bytes at a time, and at the end fails if it is `broken`. */
typedef struct Trickle {
    Bytes rest;
    size_t step;
    bool broken;
} Trickle;

static Status trickle(void *context, uint8_t *place, size_t room, size_t *size, Error *error)
{
    Trickle *source = context;

    if (source->broken && source->rest.size == 0) {
        return FAIL(error, STATUS_DISK, "the source broke");
    }
    return source_of_bytes(&source->rest)
        .read(&source->rest, place, min_u64(room, source->step), size, error);
}

/* Appends each record as "LINE KEY VALUE", and then the error's message. */
static Status transcribe(Trickle source, const RecordOptions *options, Buffer *out)
{
    RecordReader *reader;
    const Record *record;
    Error error;
    Status status = records_open((Source){trickle, &source}, options, &reader, &error);

    while (status == STATUS_OK && (status = records_next(reader, &record, &error)) == STATUS_OK &&
           record != NULL) {
        assert_int_equal(document_check(record->value, &error), STATUS_OK);
        buffer_printf(out, "%" PRIu64 " %s ", record->line, text_quote(record->key).text);
        assert_int_equal(json_from_msgpack(record->value, out, &error), STATUS_OK);
        buffer_printf(out, "\n");
    }
    buffer_printf(out, "%s", status == STATUS_OK ? "" : error.message);
    records_close(reader);
    return status;
}

static void records_do_not_depend_on_how_the_bytes_arrive(void **state)
{
    (void)state;
    for (const Sample *sample = SAMPLES; sample < SAMPLES + COUNT_OF(SAMPLES); sample++) {
        for (size_t step = 1; step <= sample->file.size; step++) {
            Buffer seen = {0};

            transcribe((Trickle){sample->file, step}, &sample->options, &seen);
            assert_string_equal(seen.data, sample->transcript);
            buffer_free(&seen);
        }
    }
}

static void failing_source_never_passes_for_the_end_or_yields_half_a_record(void **state)
{
    (void)state;
    for (const Sample *sample = SAMPLES; sample < SAMPLES + COUNT_OF(SAMPLES); sample++) {
        for (size_t size = 0; size <= sample->file.size; size++) {
            Trickle source = {bytes_of(sample->file.data, size), 3, true};
            Buffer seen = {0};

            assert_int_equal(transcribe(source, &sample->options, &seen), STATUS_DISK);
            seen.size -= strlen("the source broke");
            assert_true(bytes_start_with(bytes_of_string(sample->transcript), buffer_bytes(&seen)));
            buffer_free(&seen);
        }
    }
}

static void mutate(Buffer *file, unsigned *seed)
{
    static const char telling[] = "\"\\{}[],;:\t\r\n 0e-\xff\xc3\xef";

    ASSERT(file->size > 0);
    for (int count = 1 + rand_r(seed) % 3; count > 0; count--) {
        file->data[(size_t)rand_r(seed) % file->size] =
            (uint8_t)telling[(size_t)rand_r(seed) % sizeof telling];
    }
    file->size -= rand_r(seed) % 4 == 0 ? (size_t)rand_r(seed) % file->size : 0;
}

static void damaged_file_gives_valid_records_and_the_same_error_however_it_arrives(void **state)
{
    unsigned seed = 1;

    (void)state;
    for (size_t i = 0; i < COUNT_OF(SAMPLES) * MUTATIONS_PER_SAMPLE; i++) {
        const Sample *sample = &SAMPLES[i % COUNT_OF(SAMPLES)];
        Buffer file = {0};
        Buffer whole = {0};
        Buffer piecemeal = {0};

        buffer_append(&file, sample->file);
        mutate(&file, &seed);
        transcribe((Trickle){buffer_bytes(&file), SIZE_MAX}, &sample->options, &whole);
        transcribe((Trickle){buffer_bytes(&file), 1}, &sample->options, &piecemeal);
        assert_string_equal(whole.data, piecemeal.data);
        buffer_free(&file);
        buffer_free(&whole);
        buffer_free(&piecemeal);
    }
}

static Status endless(void *context, uint8_t *place, size_t room, size_t *size, Error *error)
{
    Bytes *start = context;

    memset(place, 'x', room);
    *size = room;
    return start->size == 0 ? STATUS_OK
                            : source_of_bytes(start).read(start, place, room, size, error);
}

static void record_that_never_ends_is_refused(void **state)
{
    const char *const starts[] = {"\n{\"id\":\"", "id,a\n1,", "id,a\n1,\""};

    (void)state;
    for (size_t i = 0; i < COUNT_OF(starts); i++) {
        Bytes start = bytes_of_string(starts[i]);
        RecordOptions options = {FORMAT_DETECT, .key = "id"};
        RecordReader *reader;
        const Record *record;
        Error error;

        assert_int_equal(records_open((Source){endless, &start}, &options, &reader, &error),
                         STATUS_OK);
        assert_int_equal(records_next(reader, &record, &error), STATUS_BAD_REQUEST);
        assert_memory_equal(error.message, "line 2: ", strlen("line 2: "));
        records_close(reader);
    }
}

static void keys_are_remembered_when_their_table_moves_to_a_file(void **state)
{
    const uint64_t count = 800000;
    SeenKeys seen = {0};
    Error error;

    (void)state;
    for (uint64_t line = 1; line <= 2 * count; line++) {
        uint64_t key = line > count ? line - count : line;
        uint64_t earlier;

        assert_int_equal(seen_keys_add(&seen, bytes_of(&key, sizeof key), line, &earlier, &error),
                         STATUS_OK);
        assert_int_equal(earlier, line > count ? key : 0);
    }
    assert_true(seen.capacity > MIB);
    seen_keys_free(&seen);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(records_do_not_depend_on_how_the_bytes_arrive),
        cmocka_unit_test(failing_source_never_passes_for_the_end_or_yields_half_a_record),
        cmocka_unit_test(damaged_file_gives_valid_records_and_the_same_error_however_it_arrives),
        cmocka_unit_test(record_that_never_ends_is_refused),
        cmocka_unit_test(keys_are_remembered_when_their_table_moves_to_a_file),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
