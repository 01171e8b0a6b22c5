/* The records of a JSON or CSV file, one at a time, in memory bounded by the largest record.
 * Nothing here knows of files, terminals or clusters. */
#pragma once

#include "ops/files/input.h"

typedef enum FileFormat {
    FORMAT_JSON, /* JSON Lines, or an array */
    FORMAT_CSV,
    FORMAT_DETECT,
} FileFormat;

/* The strings may be NULL, and outlast the reader. */
typedef struct RecordOptions {
    FileFormat format;
    const char *encoding;
    const char *key;     /* the field or column; with NULL the records are an export's entries */
    Bytes prefix;        /* put before each key */
    const char *records; /* JSON: the field of the outer object that holds the array */
    char separator;      /* CSV: 0 to detect it */
    const char *types;   /* CSV: "COLUMN:TYPE,..." */
    bool decimal_comma;  /* CSV: floats are written as 1,5 */
} RecordOptions;

/* The key and the value are within the cluster's limits. */
typedef struct Record {
    Bytes key;
    Bytes value;     /* MessagePack */
    uint64_t number; /* its place among the records, from 1 */
    uint64_t line;   /* where it starts */
} Record;

typedef struct RecordReader RecordReader;

/* A fault in the file is STATUS_BAD_REQUEST or STATUS_TOO_LARGE, and its message names the line.
 * A fault in the options is STATUS_USAGE. Close the reader whatever this returns. */
MUST_USE Status records_open(Source source, const RecordOptions *options, RecordReader **reader,
                             Error *error);
/* *record is NULL at the end, and valid until the next call. After a failure, only close. */
MUST_USE Status records_next(RecordReader *reader, const Record **record, Error *error);
/* The line of a CSV file's header if text above it was passed over, or else 0. */
uint64_t records_header_below_title(const RecordReader *reader);
/* The line of the latest record if it looks like a spreadsheet's row of totals, or else 0. */
uint64_t records_totals_line(const RecordReader *reader);
void records_close(RecordReader *reader);

/* What a format's reader appends a record to. It leaves `line` 0 at the end. */
typedef struct RecordBuffer {
    Buffer key;
    Buffer value;
    uint64_t line;
} RecordBuffer;
