#include "ops/files/csv_row.h"

#include "ops/files/input.h"

static bool take(Bytes *text, char byte)
{
    bool found = text->size > 0 && text->data[0] == (uint8_t)byte;

    *text = bytes_after(*text, found);
    return found;
}

static void take_spaces(Bytes *text, char separator)
{
    while ((separator != ' ' && take(text, ' ')) || (separator != '\t' && take(text, '\t'))) {
    }
}

static void take_bare(Bytes *text, char separator, Buffer *cell)
{
    size_t size = 0;
    size_t kept = 0;

    for (; size < text->size; size++) {
        uint8_t byte = text->data[size];

        if (byte == (uint8_t)separator || byte == '\n' || byte == '\r') {
            break;
        }
        kept = byte == ' ' || byte == '\t' ? kept : size + 1;
    }
    buffer_append(cell, bytes_of(text->data, kept));
    *text = bytes_after(*text, size);
}

/* From after the opening quote. False if there is no closing one. */
static bool take_quoted(Bytes *text, Buffer *cell)
{
    while (text->size > 0) {
        uint8_t byte = text->data[0];

        *text = bytes_after(*text, 1);
        if (byte == '"' && !take(text, '"')) {
            return true;
        }
        *buffer_extend(cell, 1) = byte == '\r' && take(text, '\n') ? '\n' : byte;
    }
    return false;
}

RowResult row_parse(Bytes *text, char separator, Row *row)
{
    *row = (Row){row->text, row->ends};
    row->text.size = row->ends.size = 0;
    /* Files that were joined have one at the start of each part. */
    if (bytes_start_with(*text, bytes_of_string(BYTE_ORDER_MARK))) {
        *text = bytes_after(*text, strlen(BYTE_ORDER_MARK));
    }
    do {
        size_t start = row->text.size;

        if (row->count == ROW_CELLS_MAX) {
            return ROW_TOO_WIDE;
        }
        take_spaces(text, separator);
        if (!take(text, '"')) {
            take_bare(text, separator, &row->text);
        } else if (!take_quoted(text, &row->text)) {
            return ROW_OPEN_QUOTE;
        }
        take_spaces(text, separator);
        store_u32(buffer_extend(&row->ends, sizeof(uint32_t)), (uint32_t)row->text.size);
        row->count++;
        row->width = row->text.size > start ? row->count : row->width;
    } while (take(text, separator));

    bool ended = take(text, '\r');
    if (take(text, '\n') || ended) {
        return ROW_WHOLE;
    }
    return text->size == 0 ? ROW_UNENDED : ROW_TEXT_AFTER_QUOTE;
}

static size_t cell_start(const Row *row, size_t place)
{
    return place == 0 ? 0 : load_u32(row->ends.data + (place - 1) * sizeof(uint32_t));
}

Bytes row_cell(const Row *row, size_t place)
{
    if (place >= row->width) {
        return bytes_of_string("");
    }
    size_t start = cell_start(row, place);
    return bytes_of(row->text.data + start, cell_start(row, place + 1) - start);
}

void row_free(Row *row)
{
    buffer_free(&row->text);
    buffer_free(&row->ends);
}
