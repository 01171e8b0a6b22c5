#include "jepsen/sim/base/tally.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static int compare_with_row(const void *name, const void *row)
{
    return strcmp(name, ((const TallyRow *)row)->name);
}

static TallyRow *find_row(const Tally *tally, const char *name)
{
    return bsearch(name, tally->rows, tally->row_count, sizeof(TallyRow), compare_with_row);
}

static TallyRow *insert_row(Tally *tally, const char *name)
{
    ASSERT(tally->row_count < TALLY_ROWS_MAX);
    TallyRow *row = &tally->rows[tally->row_count++];

    for (; row > tally->rows && compare_with_row(name, row - 1) < 0; row--) {
        *row = row[-1];
    }
    *row = (TallyRow){.name = name};
    return row;
}

void tally_add(Tally *tally, const char *name, uint64_t count)
{
    TallyRow *row = find_row(tally, name);

    if (row == NULL) {
        row = insert_row(tally, name);
    }
    row->count += count;
    if (count > 0 && row->last_run != tally->runs) {
        row->last_run = tally->runs;
        row->runs++;
    }
}

uint64_t tally_count(const Tally *tally, const char *name)
{
    const TallyRow *row = find_row(tally, name);

    return row == NULL ? 0 : row->count;
}

void tally_print(const Tally *tally)
{
    printf("%12s %8s\n", "times", "seeds");
    for (size_t i = 0; i < tally->row_count; i++) {
        const TallyRow *row = &tally->rows[i];

        printf("%12" PRIu64 " %8" PRIu64 "  %s\n", row->count, row->runs, row->name);
    }
}
