#include "ops/files/csv_layout.h"

#include "ops/files/csv_row.h"
#include "ops/files/names.h"

#include <strings.h>

/* Of rows that are not blank. */
#define TITLE_ROWS_MAX 30
#define SAMPLE_ROWS_MAX 100

typedef struct SampledRow {
    size_t offset;
    size_t width;
    bool names_key;
} SampledRow;

typedef struct Candidate {
    Layout layout;
    int score; /* 2 for naming the key, and 1 for being as wide as the rows below */
} Candidate;

static bool names_key(const Row *row, Bytes key)
{
    for (size_t i = 0; key.size > 0 && i < row->width; i++) {
        if (name_matches(name_trim(row_cell(row, i)), key)) {
            return true;
        }
    }
    return false;
}

/* A title need not be valid CSV, so a row that is not counts as one cell, up to its line end. */
static size_t sample_rows(Bytes sample, Bytes key, char separator, SampledRow *rows)
{
    Row row = {0};
    size_t count = 0;

    for (size_t offset = 0; offset < sample.size && count < SAMPLE_ROWS_MAX;) {
        Bytes rest = bytes_after(sample, offset);
        RowResult result = row_parse(&rest, separator, &row);

        if (result != ROW_WHOLE && result != ROW_UNENDED) {
            rows[count++] = (SampledRow){offset, 1, false};
            while (offset < sample.size && sample.data[offset] != '\n' &&
                   sample.data[offset] != '\r') {
                offset++;
            }
            continue;
        }
        if (row.width > 0) {
            rows[count++] = (SampledRow){offset, row.width, names_key(&row, key)};
        }
        offset = sample.size - rest.size;
    }
    row_free(&row);
    return count;
}

/* This tells a header from a line above it such as "Sorted by,id". */
static bool covers_most_below(const SampledRow *rows, size_t count, size_t place)
{
    size_t wider = 0;

    for (size_t i = place + 1; i < count; i++) {
        wider += rows[i].width > rows[place].width;
    }
    return 2 * wider <= count - place - 1;
}

static Candidate best_row(Bytes sample, Bytes key, char separator)
{
    SampledRow rows[SAMPLE_ROWS_MAX];
    size_t count = sample_rows(sample, key, separator, rows);
    Candidate best = {{separator}, -1};

    for (size_t i = 0; i < count && i <= TITLE_ROWS_MAX; i++) {
        int score = 2 * rows[i].names_key + covers_most_below(rows, count, i);

        if (score > best.score) {
            best = (Candidate){{separator, rows[i].offset, rows[i].width, i > 0}, score};
        }
    }
    return best;
}

/* The earlier row wins, or a cell of the data such as "x|id|y|z" could outbid the header. */
static bool is_better(const Candidate *one, const Candidate *other)
{
    if (one->score != other->score) {
        return one->score > other->score;
    }
    if (one->layout.width > 1 && other->layout.width > 1 &&
        one->layout.header_offset != other->layout.header_offset) {
        return one->layout.header_offset < other->layout.header_offset;
    }
    return one->layout.width > other->layout.width;
}

/* The size of a first line such as "sep=;", which Excel reads and some programs write; or 0. */
static size_t read_declaration(Bytes sample, char *separator)
{
    const char *text = (const char *)sample.data;
    size_t size = strlen("sep=;");

    if (sample.size <= size || strncasecmp(text, "sep=", size - 1) != 0 ||
        (text[size] != '\r' && text[size] != '\n')) {
        return 0;
    }
    if (*separator == 0) {
        *separator = text[size - 1];
    }
    return size;
}

Layout layout_detect(Bytes sample, Bytes key, char separator)
{
    size_t declared = read_declaration(sample, &separator);
    const char given[] = {separator, '\0'};
    const char *separators = separator != 0 ? given : ",;\t|";

    sample = bytes_after(sample, declared);
    Candidate best = best_row(sample, key, separators[0]);
    for (const char *next = separators + 1; *next != '\0'; next++) {
        Candidate other = best_row(sample, key, *next);

        if (is_better(&other, &best)) {
            best = other;
        }
    }
    best.layout.header_offset += declared;
    return best.layout;
}
