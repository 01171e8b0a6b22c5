#include "ops/files/progress.h"

#include "ops/command/moment.h"

#include <inttypes.h>
#include <stdio.h>
#include <unistd.h>

#define PERIOD_NS 100000000
#define WIPE_LINE "\r\x1b[K"

Progress progress_start(const char *what)
{
    return (Progress){isatty(STDERR_FILENO) ? what : NULL};
}

void progress_update(Progress *progress, uint64_t count, uint64_t done, uint64_t total)
{
    char share[16] = "";

    if (progress->what == NULL || moment_elapsed_ns() < progress->due_ns) {
        return;
    }
    if (total > 0) {
        snprintf(share, sizeof share, " (%d%%)", (int)(100 * min_u64(done, total) / total));
    }
    fprintf(stderr, WIPE_LINE "%s: %" PRIu64 "%s", progress->what, count, share);
    progress->due_ns = moment_elapsed_ns() + PERIOD_NS;
    progress->shown = true;
}

void progress_clear(Progress *progress)
{
    if (progress->shown) {
        fputs(WIPE_LINE, stderr);
        progress->shown = false;
    }
}
