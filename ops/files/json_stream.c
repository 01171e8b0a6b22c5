/* This file only finds where each value ends. What lies inside is for node/json to check. */
#include "ops/files/json_stream.h"

#include "node/json/json.h"
#include "wal/base/bounds.h"
#include "wal/base/text.h"
#include "wal/base/unpack.h"

/* Room for the longest line that an export can have. */
#define VALUE_TEXT_BYTES_MAX (16 * VALUE_BYTES_MAX)
/* Each item takes a byte or more when stored. */
#define VALUE_COMMAS_MAX (VALUE_BYTES_MAX + KIB)

typedef struct Extent {
    size_t size;
    size_t depth;
    size_t commas;
    bool quoted;
    bool escaped;
    bool after_value; /* so that no object may start here */
} Extent;

/* Takes the next byte, and says whether the value goes on. It also ends where it cannot be valid,
 * so that a line that is cut short does not swallow the rest of the file. */
static bool extend(Extent *extent, uint8_t byte)
{
    bool closes = byte == '}' || byte == ']';

    if (extent->quoted) {
        extent->size++;
        extent->quoted = extent->escaped || byte != '"';
        extent->escaped = !extent->escaped && byte == '\\';
        return byte >= ' ' && (extent->quoted || extent->depth > 0);
    }
    if (extent->depth == 0 && extent->size > 0 && (byte <= ' ' || byte == ',' || closes)) {
        return false;
    }
    extent->size++;
    if (byte == '{' && extent->after_value) {
        return false;
    }
    if (closes && extent->depth <= 1) {
        return false;
    }
    extent->depth += (size_t)(byte == '{' || byte == '[') - closes;
    extent->commas += byte == ',';
    extent->quoted = byte == '"';
    if (byte > ' ') {
        extent->after_value = byte != ':' && byte != ',' && byte != '[';
    }
    return true;
}

/* The text of the value at the position, which it does not move. */
static Status peek_value(Input *input, Bytes *text, Error *error)
{
    Extent extent = {0};

    for (bool open = true; open;) {
        *text = input_peek(input, extent.size + 1);
        if (text->size == extent.size) {
            return input_check(input, error);
        }
        while (open && extent.size < text->size) {
            open = extend(&extent, text->data[extent.size]);
        }
        if (extent.size > VALUE_TEXT_BYTES_MAX || extent.commas > VALUE_COMMAS_MAX) {
            return FAIL_AT_LINE(error, input->position.line,
                                "look for a missing bracket; if the records are an array inside "
                                "this object, name its field with --records",
                                "the record does not end within the %zu MiB that a value may have",
                                VALUE_BYTES_MAX / MIB);
        }
    }
    text->size = extent.size;
    return STATUS_OK;
}

/* Parses the text again from its true column, so that the message counts as an editor does. */
static Status refuse_value(Position start, Bytes text, Error *error)
{
    Buffer padded = {0};
    Buffer ignored = {0};
    Position end = start;

    if (start.column <= VALUE_TEXT_BYTES_MAX) {
        buffer_printf(&padded, "%*s", (int)start.column, "");
    }
    buffer_append(&padded, text);
    Status status = json_to_msgpack_at_line(buffer_bytes(&padded), start.line, &ignored, error);
    ASSERT(status != STATUS_OK);
    position_advance(&end, text);
    if (end.line != start.line) {
        error_prefix(error, "in the record that starts at line %" PRIu64 ": ", start.line);
    }
    buffer_free(&padded);
    buffer_free(&ignored);
    return status;
}

static Status read_value(Input *input, Buffer *value, Error *error)
{
    Bytes text;

    TRY(peek_value(input, &text, error));
    if (json_to_msgpack(text, value, error) != STATUS_OK) {
        return refuse_value(input->position, text, error);
    }
    input_skip(input, text.size);
    return STATUS_OK;
}

static Status refuse_next(Input *input, const char *expected, Error *error)
{
    Bytes text = input_peek(input, 1);

    if (text.size == 0) {
        TRY(input_check(input, error));
        return FAIL_AT_LINE(error, input->position.line, "it may have been cut short",
                            "the file ends where %s should be", expected);
    }
    text.size = max_u64(text_character_size(text), 1);
    return FAIL_AT_LINE(error, input->position.line,
                        "the file should be JSON objects, one to a line or in an array",
                        "column %" PRIu64 " has %s where %s should be", input->position.column + 1,
                        text_quote(text).text, expected);
}

static bool accept(Input *input, int byte)
{
    bool found = input_skip_space(input) == byte;

    input_skip(input, found);
    return found;
}

/* Reads `"name":`, and says whether the name is `wanted`. */
static Status read_name(Input *input, const char *wanted, bool *found, Error *error)
{
    Buffer encoded = {0};
    Status status = input_skip_space(input) == '"' ? read_value(input, &encoded, error)
                                                   : refuse_next(input, "a field's name", error);
    Bytes rest = buffer_bytes(&encoded);
    Bytes name;

    *found = unpack_bytes(&rest, &name) && bytes_equal(name, bytes_of_string(wanted));
    buffer_free(&encoded);
    TRY(status);
    return accept(input, ':') ? STATUS_OK : refuse_next(input, "a colon", error);
}

static Status pass_value(Input *input, Error *error)
{
    Buffer ignored = {0};
    Status status = input_skip_space(input) == INPUT_END ? refuse_next(input, "a value", error)
                                                         : read_value(input, &ignored, error);

    buffer_free(&ignored);
    return status;
}

Status json_stream_open(JsonStream *stream, Input *input, const char *field, Error *error)
{
    *stream = (JsonStream){input, .wrapped = field != NULL};
    if (field == NULL) {
        return STATUS_OK;
    }
    if (!accept(input, '{')) {
        return refuse_next(input, "the object that --records speaks of", error);
    }
    do {
        TRY(read_name(input, field, &stream->in_array, error));
        if (stream->in_array) {
            return accept(input, '[') ? STATUS_OK
                                      : refuse_next(input, "the array of records", error);
        }
        TRY(pass_value(input, error));
    } while (accept(input, ','));
    if (!accept(input, '}')) {
        return refuse_next(input, "a comma", error);
    }
    return FAIL_AT_LINE(error, input->position.line, "check the name after --records",
                        "the object has no field %s", text_quote(bytes_of_string(field)).text);
}

/* What follows the array is read too, so that a file cut short does not pass for whole. */
static Status close_wrapper(Input *input, Error *error)
{
    bool ignored;

    while (accept(input, ',')) {
        TRY(read_name(input, "", &ignored, error));
        TRY(pass_value(input, error));
    }
    if (!accept(input, '}')) {
        return refuse_next(input, "a comma or \"}\"", error);
    }
    return input_skip_space(input) == INPUT_END ? STATUS_OK
                                                : refuse_next(input, "the file's end", error);
}

/* Arrays may follow each other, as the saved pages of an API do. */
static Status pass_brackets(JsonStream *stream, Error *error)
{
    while (accept(stream->input, stream->in_array ? ']' : '[')) {
        stream->in_array = !stream->in_array;
        stream->after_item = false;
        if (stream->wrapped) {
            return close_wrapper(stream->input, error);
        }
    }
    return STATUS_OK;
}

Status json_stream_next(JsonStream *stream, Buffer *value, uint64_t *line, Error *error)
{
    Input *input = stream->input;

    *line = 0;
    TRY(pass_brackets(stream, error));
    if (stream->after_item && !accept(input, ',')) {
        return refuse_next(input, "a comma or \"]\"", error);
    }
    int first = input_skip_space(input);
    if (first == INPUT_END && !stream->in_array) {
        return STATUS_OK;
    }
    if (first != '{') {
        return refuse_next(input, "a record's \"{\"", error);
    }
    *line = input->position.line;
    stream->after_item = stream->in_array;
    return read_value(input, value, error);
}
