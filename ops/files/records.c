#include "ops/files/records.h"

#include "ops/files/csv.h"
#include "ops/files/json_record.h"
#include "ops/files/json_stream.h"
#include "wal/base/bounds.h"
#include "wal/base/document.h"
#include "wal/base/memory.h"

#define DETECT_BYTES (4 * KIB)

struct RecordReader {
    RecordOptions options;
    Input input;
    JsonStream json;
    Buffer document;
    Csv csv;
    RecordBuffer buffer;
    Record record;
};

/* It only peeks, since a tab at the start of a CSV file is a separator. */
static FileFormat detect_format(Input *input)
{
    Bytes text = input_peek(input, 1);

    for (size_t at = 0; at < min_u64(text.size, DETECT_BYTES); at++) {
        uint8_t byte = text.data[at];

        if (byte > ' ') {
            return byte == '{' || byte == '[' ? FORMAT_JSON : FORMAT_CSV;
        }
        text = input_peek(input, at + 2);
    }
    return FORMAT_CSV;
}

static Status check_options(const RecordOptions *options, Error *error)
{
    const char *misfit = NULL;

    if (options->format == FORMAT_CSV) {
        misfit = options->records != NULL ? "--records" : NULL;
    } else if (options->types != NULL) {
        misfit = "--types";
    } else if (options->separator != 0) {
        misfit = "--separator";
    } else if (options->decimal_comma) {
        misfit = "--decimal-comma";
    }
    if (misfit != NULL) {
        error_format(error, STATUS_USAGE, "%s does not apply to %s", misfit,
                     options->format == FORMAT_CSV ? "CSV" : "JSON");
        error_format_hint(error, "leave it out, or name the file's format with --format");
        return STATUS_USAGE;
    }
    return STATUS_OK;
}

Status records_open(Source source, const RecordOptions *options, RecordReader **reader,
                    Error *error)
{
    RecordReader *made = NEW(RecordReader);

    *reader = made;
    made->options = *options;
    TRY(input_open(&made->input, source, options->encoding, error));
    if (options->format == FORMAT_DETECT) {
        made->options.format = detect_format(&made->input);
    }
    TRY(check_options(&made->options, error));
    return made->options.format == FORMAT_CSV
               ? csv_open(&made->csv, &made->input, &made->options, error)
               : json_stream_open(&made->json, &made->input, options->records, error);
}

static Status next_from_json(RecordReader *reader, Error *error)
{
    RecordBuffer *buffer = &reader->buffer;

    buffer_clear(&reader->document);
    TRY(json_stream_next(&reader->json, &reader->document, &buffer->line, error));
    return buffer->line == 0 ? STATUS_OK
                             : json_record_extract(buffer_bytes(&reader->document),
                                                   reader->options.key, buffer, error);
}

static Status check_record(const RecordBuffer *buffer, Bytes prefix, Error *error)
{
    if (buffer->key.size == prefix.size) {
        return FAIL_AT_LINE(error, buffer->line, "give the record a key, or remove it",
                            "the key is empty");
    }
    Status status = buffer->key.size <= KEY_BYTES_MAX
                        ? document_check(buffer_bytes(&buffer->value), error)
                        : FAIL(error, STATUS_TOO_LARGE, "the key has %zu bytes; the limit is %zu",
                               buffer->key.size, KEY_BYTES_MAX);
    if (status != STATUS_OK) {
        error_prefix(error, "line %" PRIu64 ": ", buffer->line);
    }
    return status;
}

Status records_next(RecordReader *reader, const Record **record, Error *error)
{
    RecordBuffer *buffer = &reader->buffer;

    *record = NULL;
    buffer_clear(&buffer->key);
    buffer_clear(&buffer->value);
    buffer_append(&buffer->key, reader->options.prefix);
    buffer->line = 0;
    TRY(reader->options.format == FORMAT_CSV ? csv_next(&reader->csv, buffer, error)
                                             : next_from_json(reader, error));
    if (buffer->line == 0) {
        return input_check(&reader->input, error);
    }
    TRY(check_record(buffer, reader->options.prefix, error));
    reader->record = (Record){buffer_bytes(&buffer->key), buffer_bytes(&buffer->value),
                              reader->record.number + 1, buffer->line};
    *record = &reader->record;
    return STATUS_OK;
}

uint64_t records_header_below_title(const RecordReader *reader)
{
    return reader->csv.has_title ? reader->csv.header_line : 0;
}

uint64_t records_totals_line(const RecordReader *reader)
{
    return reader->csv.totals_line;
}

void records_close(RecordReader *reader)
{
    if (reader != NULL) {
        input_close(&reader->input);
        buffer_free(&reader->document);
        csv_close(&reader->csv);
        buffer_free(&reader->buffer.key);
        buffer_free(&reader->buffer.value);
        free(reader);
    }
}
