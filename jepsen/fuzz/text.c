/* The targets that read what people write. */
#include "wal/base/text.h"
#include "jepsen/fuzz/target.h"
#include "node/json/json.h"
#include "ops/command/words.h"
#include "ops/files/records.h"
#include "wal/base/document.h"

/* The JSON of a value reads back as a value with the same JSON. */
static void check_round_trip(Bytes value)
{
    Buffer text = {0};
    Buffer read = {0};
    Buffer again = {0};
    Error error;

    Status written = json_from_msgpack(value, &text, &error);
    ASSERT(written == STATUS_OK);
    Status read_back = json_to_msgpack(buffer_bytes(&text), &read, &error);
    ASSERT(read_back == STATUS_OK);
    Status written_again = json_from_msgpack(buffer_bytes(&read), &again, &error);
    ASSERT(written_again == STATUS_OK);
    ASSERT(bytes_equal(buffer_bytes(&text), buffer_bytes(&again)));
    buffer_free(&text);
    buffer_free(&read);
    buffer_free(&again);
}

/* What was read from JSON is in its shortest form, so it comes back byte for byte. */
static void check_exact_round_trip(Bytes value)
{
    Buffer text = {0};
    Buffer read = {0};
    Error error;

    target_check_value(value);
    if (json_from_msgpack(value, &text, &error) == STATUS_OK) {
        Status read_back = json_to_msgpack(buffer_bytes(&text), &read, &error);

        ASSERT(read_back == STATUS_OK && bytes_equal(buffer_bytes(&read), value));
    } else {
        Status checked = document_check(value, &error);

        ASSERT(checked == STATUS_TOO_LARGE);
    }
    buffer_free(&text);
    buffer_free(&read);
}

/* The input is tried as JSON, and as MessagePack. */
void fuzz_json(Bytes input)
{
    Buffer out = {0};
    Error error;

    if (json_to_msgpack(input, &out, &error) == STATUS_OK) {
        ASSERT(text_is_utf8(input) && memchr(input.data, '\0', input.size) == NULL);
        check_exact_round_trip(buffer_bytes(&out));
        out.size = 0;
    }
    ASSERT(out.size == 0);
    bool converted = json_from_msgpack(input, &out, &error) == STATUS_OK;
    ASSERT(converted == (out.size > 0));
    if (document_check(input, &error) == STATUS_OK) {
        check_round_trip(input);
    }
    buffer_free(&out);
}

/* The first byte chooses the options, and the rest is the file. */
void fuzz_import(Bytes input)
{
    const RecordOptions *choices[] = {
        &(RecordOptions){FORMAT_DETECT},
        &(RecordOptions){FORMAT_DETECT, .key = "id"},
        &(RecordOptions){FORMAT_JSON, .key = "id", .records = "rows"},
        &(RecordOptions){FORMAT_CSV, .key = "id", .types = "n:int,x:float,b:bool,j:json"},
        &(RecordOptions){FORMAT_CSV, "latin1", "id", .separator = ';', .types = "x:float",
                         .decimal_comma = true},
        &(RecordOptions){FORMAT_CSV},
    };
    RecordReader *reader = NULL;
    const Record *record = NULL;
    Error error;

    if (input.size == 0) {
        return;
    }
    Bytes file = bytes_after(input, 1);
    Status status = records_open(source_of_bytes(&file), choices[input.data[0] % COUNT_OF(choices)],
                                 &reader, &error);
    while (status == STATUS_OK && records_next(reader, &record, &error) == STATUS_OK &&
           record != NULL) {
        Status checked = document_check(record->value, &error);

        ASSERT(record->key.size > 0 && record->line > 0);
        ASSERT(checked == STATUS_OK);
    }
    records_close(reader);
}

void fuzz_words(Bytes input)
{
    Words words = {0};
    size_t total = 0;
    Error error;

    if (words_split(input, &words, &error) == STATUS_OK) {
        for (size_t i = 0; i < words.count; i++) {
            total += strlen(words.items[i]);
        }
        ASSERT(words.count <= WORDS_MAX && total <= input.size);
    }
    words_free(&words);
}
