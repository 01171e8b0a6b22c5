#include "ops/files/csv.h"

#include "ops/files/csv_layout.h"
#include "ops/files/names.h"
#include "wal/base/bounds.h"
#include "wal/base/memory.h"
#include "wal/base/pack.h"
#include "wal/base/text.h"

/* A value of nothing but quotes is twice as long in the file. */
#define ROW_BYTES_MAX (2 * VALUE_BYTES_MAX + MIB)
#define QUOTING_HINT "put the whole cell in double quotes, and write each quote inside it twice"

static Status refuse_row(const Csv *csv, const Row *row, RowResult result, Error *error)
{
    uint64_t line = csv->input->position.line;

    switch (result) {
    case ROW_OPEN_QUOTE:
        return FAIL_AT_LINE(error, line, QUOTING_HINT,
                            "the quote that opens cell %zu is not closed", row->count + 1);
    case ROW_TEXT_AFTER_QUOTE:
        return FAIL_AT_LINE(error, line, QUOTING_HINT, "cell %zu goes on after its closing quote",
                            row->count);
    case ROW_TOO_WIDE:
        return FAIL_AT_LINE(error, line, "", "the row has more than %d cells", ROW_CELLS_MAX);
    default:
        return FAIL_AT_LINE(error, line, "",
                            "the row does not end within the %zu MiB that a value may have",
                            VALUE_BYTES_MAX / MIB);
    }
}

static Status read_row(Csv *csv, Row *row, Error *error)
{
    for (size_t wanted = 1;;) {
        Bytes text = input_peek(csv->input, wanted);
        Bytes rest = text;
        RowResult result = row_parse(&rest, csv->separator, row);
        bool cut_off = result == ROW_UNENDED || result == ROW_OPEN_QUOTE;
        bool at_end = cut_off && text.size < wanted;

        if (at_end) {
            TRY(input_check(csv->input, error));
        }
        if (result == ROW_WHOLE || (at_end && result == ROW_UNENDED)) {
            input_skip(csv->input, text.size - rest.size);
            return STATUS_OK;
        }
        if (!cut_off || at_end || text.size > ROW_BYTES_MAX) {
            return refuse_row(csv, row, result, error);
        }
        wanted = 2 * text.size + 1;
    }
}

/* Gives the column the user's spelling, so that a change of case in the file changes nothing. */
static Status claim_column(Csv *csv, Bytes name, size_t *place, Error *error)
{
    NameList names = {0};
    size_t matches = 0;

    for (size_t i = 0; i < csv->header.width; i++) {
        Bytes candidate = csv->columns[i].name;

        name_list_add(&names, candidate);
        if (name.size > 0 && name_matches(candidate, name)) {
            *place = i;
            matches++;
        }
        if (name.size > 0 && bytes_equal(candidate, name)) {
            return STATUS_OK;
        }
    }
    if (matches == 1) {
        csv->columns[*place].name = name;
        return STATUS_OK;
    }
    if (name.data == NULL) {
        error_format(error, STATUS_USAGE, "CSV needs --key, to name the column that holds the key");
    } else {
        error_format(error, STATUS_BAD_REQUEST, "line %" PRIu64 ": the header has %s column %s",
                     csv->header_line, matches == 0 ? "no" : "more than one",
                     text_quote(name).text);
    }
    error_format_hint(error, "the columns are %s%s", names.text,
                      csv->header.width == 1 ? "; --separator says what divides them" : "");
    return error->status;
}

static int compare_columns(const void *one, const void *other)
{
    return bytes_compare(((const Column *)one)->name, ((const Column *)other)->name);
}

static Status check_names_differ(const Csv *csv, Error *error)
{
    size_t count = csv->header.width;
    Column *sorted = memory_zeroed(count, sizeof *sorted);
    Bytes repeated = {0};

    memcpy(sorted, csv->columns, count * sizeof *sorted);
    qsort(sorted, count, sizeof *sorted, compare_columns);
    for (size_t i = 1; i < count && repeated.size == 0; i++) {
        if (bytes_equal(sorted[i - 1].name, sorted[i].name)) {
            repeated = sorted[i].name;
        }
    }
    free(sorted);
    if (repeated.size > 0) {
        return FAIL_AT_LINE(error, csv->header_line, "rename one of them",
                            "the header has more than one column %s", text_quote(repeated).text);
    }
    return STATUS_OK;
}

static Status read_types(Csv *csv, Error *error)
{
    const char *types = csv->options->types;

    for (Bytes list = bytes_of_string(types == NULL ? "" : types); list.size > 0;) {
        Bytes name;
        CellType type;
        size_t place = 0;

        TRY(cell_type_take(&list, &name, &type, error));
        TRY(claim_column(csv, name, &place, error));
        csv->columns[place].type = type;
    }
    return STATUS_OK;
}

Status csv_open(Csv *csv, Input *input, const RecordOptions *options, Error *error)
{
    Bytes key = options->key == NULL ? (Bytes){0} : name_trim(bytes_of_string(options->key));
    Bytes sample = input_peek(input, LAYOUT_SAMPLE_BYTES);

    sample.size = min_u64(sample.size, LAYOUT_SAMPLE_BYTES);
    Layout layout = layout_detect(sample, key, options->separator);
    *csv = (Csv){input, options, layout.separator, layout.has_title};
    input_skip(input, layout.header_offset);
    while (csv->header.width == 0) {
        if (input_peek(input, 1).size == 0) {
            return input_check(input, error);
        }
        csv->header_line = input->position.line;
        TRY(read_row(csv, &csv->header, error));
    }
    csv->columns = memory_zeroed(csv->header.width, sizeof *csv->columns);
    for (size_t i = 0; i < csv->header.width; i++) {
        csv->columns[i].name = name_trim(row_cell(&csv->header, i));
        csv->named_count += csv->columns[i].name.size > 0;
    }
    if (claim_column(csv, key, &csv->key_place, error) != STATUS_OK) {
        /* The header may lie beyond a title that could not be decoded. */
        TRY(input_check(input, error));
        return error->status;
    }
    TRY(read_types(csv, error));
    return check_names_differ(csv, error);
}

/* As in files that were joined, and reports that were printed in pages. */
static bool repeats_header(const Csv *csv)
{
    if (csv->row.width != csv->header.width || csv->header.width == 1) {
        return false;
    }
    for (size_t i = 0; i < csv->row.width; i++) {
        if (!bytes_equal(row_cell(&csv->row, i), row_cell(&csv->header, i))) {
            return false;
        }
    }
    return true;
}

/* Rows may end in empty cells that the header lacks, if the first one does. In a later row alone,
 * they mean that a separator inside a cell has pushed the rest along. */
static Status check_width(Csv *csv, uint64_t line, Error *error)
{
    const Row *row = &csv->row;
    bool short_row = row->count < csv->header.width;

    if (csv->cells_max == 0) {
        csv->cells_max = max_u64(csv->header.count, row->count);
    }
    if (short_row || row->count > csv->cells_max || row->width > csv->header.count) {
        return FAIL_AT_LINE(error, line,
                            short_row ? "give the row its missing cells, or remove it"
                                      : "put a cell that holds the separator in double quotes",
                            "the row has %zu cell%s, and the header on line %" PRIu64 " has %zu",
                            row->count, row->count == 1 ? "" : "s", csv->header_line,
                            csv->header.width);
    }
    return STATUS_OK;
}

static Status extract_row(const Csv *csv, RecordBuffer *buffer, Error *error)
{
    buffer_append(&buffer->key, row_cell(&csv->row, csv->key_place));
    pack_map(&buffer->value, csv->named_count);
    for (size_t i = 0; i < csv->row.count; i++) {
        Column column = i < csv->header.width ? csv->columns[i] : (Column){0};
        Bytes cell = row_cell(&csv->row, i);

        if (column.name.size == 0 && cell.size > 0) {
            return FAIL_AT_LINE(error, buffer->line, "name the column in the header, or remove it",
                                "column %zu has the value %s, but no name", i + 1,
                                text_quote(cell).text);
        }
        if (column.name.size == 0) {
            continue;
        }
        pack_str(&buffer->value, column.name);
        if (cell_pack(cell, column.type, csv->options->decimal_comma, &buffer->value, error) !=
            STATUS_OK) {
            error_prefix(error, "line %" PRIu64 ": in column %s, ", buffer->line,
                         text_quote(column.name).text);
            return error->status;
        }
    }
    return STATUS_OK;
}

static bool is_word_for_totals(Bytes cell)
{
    static const char *const words[] = {"total", "totals", "grand total", "sum"};

    cell.size -= cell.size > 0 && cell.data[cell.size - 1] == ':';
    for (size_t i = 0; i < COUNT_OF(words); i++) {
        if (cell.size == strlen(words[i]) && name_matches(cell, bytes_of_string(words[i]))) {
            return true;
        }
    }
    return false;
}

Status csv_next(Csv *csv, RecordBuffer *buffer, Error *error)
{
    while (input_peek(csv->input, 1).size > 0) {
        uint64_t line = csv->input->position.line;

        TRY(read_row(csv, &csv->row, error));
        if (csv->row.width > 0 && !repeats_header(csv)) {
            buffer->line = line;
            csv->totals_line = is_word_for_totals(row_cell(&csv->row, csv->key_place)) ? line : 0;
            TRY(check_width(csv, line, error));
            return extract_row(csv, buffer, error);
        }
    }
    return STATUS_OK;
}

void csv_close(Csv *csv)
{
    row_free(&csv->header);
    row_free(&csv->row);
    free(csv->columns);
}
