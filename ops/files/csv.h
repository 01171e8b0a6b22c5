/* The rows of a CSV file as documents, whose fields are the columns of its header. */
#pragma once

#include "ops/files/csv_cell.h"
#include "ops/files/csv_row.h"
#include "ops/files/records.h"

typedef struct Column {
    Bytes name; /* empty if the header gives it none */
    CellType type;
} Column;

typedef struct Csv {
    Input *input;
    const RecordOptions *options;
    char separator;
    bool has_title;
    uint64_t header_line;
    Row header;
    Column *columns; /* header.width of them */
    size_t named_count;
    size_t key_place;
    size_t cells_max; /* in a row; 0 until the first is read */
    Row row;
    uint64_t totals_line; /* of the latest record, if its key is a word such as "Total"; or 0 */
} Csv;

/* Reads up to the first row of data. Close it whatever this returns. */
MUST_USE Status csv_open(Csv *csv, Input *input, const RecordOptions *options, Error *error);
MUST_USE Status csv_next(Csv *csv, RecordBuffer *buffer, Error *error);
void csv_close(Csv *csv);
