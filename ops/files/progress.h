/* A line on standard error that is rewritten as work goes on. Shown only on a terminal. */
#pragma once

#include "wal/base/base.h"

typedef struct Progress {
    const char *what; /* such as "records read"; NULL shows nothing */
    uint64_t due_ns;
    bool shown;
} Progress;

Progress progress_start(const char *what);
/* `done` of `total` is shown as a percentage, unless `total` is 0. */
void progress_update(Progress *progress, uint64_t count, uint64_t done, uint64_t total);
/* Wipes the line, so that something else can be printed. */
void progress_clear(Progress *progress);
