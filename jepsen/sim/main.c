/* tidemark-sim: runs seeds in a worker process, so that an assertion, a crash or an endless loop in
 * the replica is reported with its seed like any other failure. */
#include "jepsen/sim/run.h"

#include <errno.h>
#include <inttypes.h>
#include <malloc.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#define SEED_SECONDS_MAX 120
#define EXIT_USAGE 2

static const char usage[] =
    "Usage: tidemark-sim [--trace] [--keep-going] FIRST [COUNT]\n"
    "Runs COUNT seeds (1 by default) from FIRST on, and counts the paths that they reached.\n"
    "  --trace       Print every event\n"
    "  --keep-going  Do not stop at the first seed that fails\n";

typedef struct Options {
    uint64_t first;
    uint64_t count;
    bool tracing;
    bool keep_going;
} Options;

/* Shared with the worker. */
typedef struct Progress {
    uint64_t done;
    Tally tally;
} Progress;

static bool parse_number(const char *text, uint64_t *number)
{
    char *end;

    errno = 0;
    *number = strtoull(text, &end, 10);
    return text[0] >= '0' && text[0] <= '9' && *end == '\0' && errno == 0;
}

static bool parse_options(int argc, char **argv, Options *options)
{
    size_t numbers = 0;

    *options = (Options){.count = 1};
    for (int i = 1; i < argc; i++) {
        if (strcmp(argv[i], "--trace") == 0) {
            options->tracing = true;
        } else if (strcmp(argv[i], "--keep-going") == 0) {
            options->keep_going = true;
        } else if (!parse_number(argv[i], numbers++ == 0 ? &options->first : &options->count)) {
            return false;
        }
    }
    return numbers >= 1 && numbers <= 2 && options->count > 0;
}

_Noreturn static void work(const Options *options, Progress *progress)
{
    /* Each seed would otherwise fetch its memory from the kernel afresh. */
    mallopt(M_TRIM_THRESHOLD, 256 * MIB);
    mallopt(M_MMAP_THRESHOLD, 16 * MIB);
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    for (; progress->done < options->count; progress->done++) {
        alarm(options->tracing ? 0 : SEED_SECONDS_MAX);
        run_seed(options->first + progress->done, &progress->tally, options->tracing);
    }
    exit(EXIT_SUCCESS);
}

/* True if the worker has run all the seeds that were left. */
static bool supervise(const Options *options, Progress *progress, const char *program)
{
    int status = 0;
    pid_t worker = fork();

    if (worker == 0) {
        work(options, progress);
    }
    if (worker < 0 || waitpid(worker, &status, 0) < 0) {
        perror("error: cannot run a worker");
        exit(EXIT_FAILURE);
    }
    if (status != 0 && progress->done < options->count) {
        uint64_t seed = options->first + progress->done++;

        fprintf(stderr, "error: seed %" PRIu64 " failed%s%s\n", seed,
                WIFSIGNALED(status) ? ": " : "",
                WIFSIGNALED(status) ? strsignal(WTERMSIG(status)) : "");
        fprintf(stderr, "hint: replay it with \"%s --trace %" PRIu64 "\"\n", program, seed);
    }
    return status == 0;
}

int main(int argc, char **argv)
{
    Options options;
    uint64_t failures = 0;

    if (argc == 2 && strcmp(argv[1], "--help") == 0) {
        fputs(usage, stdout);
        return EXIT_SUCCESS;
    }
    if (!parse_options(argc, argv, &options)) {
        fputs(usage, stderr);
        return EXIT_USAGE;
    }
    Progress *progress =
        mmap(NULL, sizeof *progress, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    ASSERT(progress != MAP_FAILED);
    /* A trace must be whole up to the moment of a crash. */
    setvbuf(stdout, NULL, _IOLBF, 0);
    while (progress->done < options.count && (failures == 0 || options.keep_going)) {
        failures += !supervise(&options, progress, argv[0]);
    }
    if (failures == 0 || options.keep_going) {
        tally_print(&progress->tally);
        printf("%" PRIu64 " seeds, %" PRIu64 " failed\n", progress->done, failures);
    }
    return failures == 0 ? EXIT_SUCCESS : EXIT_FAILURE;
}
