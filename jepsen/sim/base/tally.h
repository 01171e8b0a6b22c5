/* How often each thing happened, so that blind spots show. */
#pragma once

#include "wal/base/base.h"

#define TALLY_ROWS_MAX 160

typedef struct TallyRow {
    const char *name;
    uint64_t count;
    uint64_t runs; /* in which it happened */
    uint64_t last_run;
} TallyRow;

/* All zeros is empty. It holds no memory of its own, so a forked worker can share it. */
typedef struct Tally {
    uint64_t runs;
    size_t row_count;
    TallyRow rows[TALLY_ROWS_MAX];
} Tally;

/* The name is a constant. Adding 0 makes the row show. */
void tally_add(Tally *tally, const char *name, uint64_t count);
uint64_t tally_count(const Tally *tally, const char *name);
void tally_print(const Tally *tally);
