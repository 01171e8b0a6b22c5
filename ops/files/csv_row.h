/* Splits one row of CSV into cells, by RFC 4180 and what spreadsheets add to it.
 *
 * libcsv is not used because it has one switch for two things: either a quote inside a bare cell
 * (5" disk) is an error, or a quote that is never closed swallows the following rows in silence. */
#pragma once

#include "wal/base/bytes.h"

/* As many as a spreadsheet has. */
#define ROW_CELLS_MAX 16384

/* All zeros is an empty row. */
typedef struct Row {
    Buffer text; /* of all the cells */
    Buffer ends; /* where each ends in `text`, as a u32 */
    size_t count;
    size_t width; /* the cells up to the last that is not empty; 0 for a blank row */
} Row;

typedef enum RowResult {
    ROW_WHOLE,
    ROW_UNENDED,    /* the text ends before a line end does; at a file's end the row is whole */
    ROW_OPEN_QUOTE, /* the text ends inside quotes */
    ROW_TEXT_AFTER_QUOTE,
    ROW_TOO_WIDE,
} RowResult;

/* Takes a row and its line end off the front of `text`, or after a fault what lies before it.
 * A bare cell loses the spaces around it. A quoted one is kept as it is, but for CR LF as LF. */
RowResult row_parse(Bytes *text, char separator, Row *row);
/* Empty past the last cell. */
Bytes row_cell(const Row *row, size_t place);
void row_free(Row *row);
