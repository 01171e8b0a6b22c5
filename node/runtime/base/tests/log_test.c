/* Each story runs in a child whose standard error is a pipe. */
#include "node/runtime/base/log.h"
#include "wal/base/bytes.h"

#include <fcntl.h>
#include <setjmp.h>
#include <signal.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

#include <cmocka.h>

#define PATIENCE_SECONDS 60
/* Both are more than a pipe holds. The queue holds the first, and not the second. */
#define FEW_LINES 5000
#define MANY_LINES 100000

typedef struct Child {
    pid_t pid;
    FILE *log;
} Child;

/* What was read, given that the lines came in order and every gap had its note. */
typedef struct Reading {
    unsigned long lines; /* the dropped ones too */
    unsigned long dropped;
    char other[256]; /* the last line that was neither */
} Reading;

static Child start_child(void (*story)(void), int pipe_flags)
{
    int ends[2];

    assert_int_equal(pipe(ends), 0);
    assert_int_equal(fcntl(ends[1], F_SETFL, pipe_flags), 0);
    pid_t pid = fork();
    if (pid == 0) {
        (void)setrlimit(RLIMIT_CORE, &(struct rlimit){0});
        (void)signal(SIGABRT, SIG_DFL);
        alarm(PATIENCE_SECONDS);
        dup2(ends[1], STDERR_FILENO);
        close(ends[0]);
        log_start();
        story();
        _exit(EXIT_SUCCESS);
    }
    close(ends[1]);
    return (Child){pid, fdopen(ends[0], "r")};
}

static int await_child(Child child, int options)
{
    int ending = 0;

    assert_int_equal(waitpid(child.pid, &ending, options), child.pid);
    return ending;
}

static Reading read_log(Child child)
{
    Reading reading = {0};
    char line[sizeof reading.other];

    while (fgets(line, sizeof line, child.log) != NULL) {
        const char *number = strstr(line, " number ");
        const char *gap = strstr(line, " dropped ");

        if (number != NULL) {
            assert_string_equal(reading.other, "");
            assert_int_equal(strtoul(number + strlen(" number "), NULL, 10), reading.lines++);
        } else if (gap != NULL) {
            unsigned long count = strtoul(gap + strlen(" dropped "), NULL, 10);

            reading.lines += count;
            reading.dropped += count;
        } else {
            memcpy(reading.other, line, sizeof line);
        }
    }
    fclose(child.log);
    return reading;
}

/* Of differing lengths, so that a short one would fit where a long one did not. */
static void log_lines(unsigned count)
{
    for (unsigned i = 0; i < count; i++) {
        log_write(LOG_LEVEL_INFO, "number %u%*s", i, (int)(i % 50), "");
    }
}

static void log_and_break_an_invariant(void)
{
    log_lines(FEW_LINES);
    ASSERT(getpid() == 0);
}

static void a_broken_invariant_comes_after_every_earlier_line(void **state)
{
    (void)state;
    Child child = start_child(log_and_break_an_invariant, 0);
    Reading reading = read_log(child);

    assert_int_equal(reading.lines, FEW_LINES);
    assert_int_equal(reading.dropped, 0);
    assert_non_null(strstr(reading.other, "broken invariant"));
    assert_int_equal(WTERMSIG(await_child(child, 0)), SIGABRT);
}

static void a_broken_invariant_ends_the_process_though_nobody_reads(void **state)
{
    (void)state;
    Child child = start_child(log_and_break_an_invariant, 0);

    assert_int_equal(WTERMSIG(await_child(child, 0)), SIGABRT);
    fclose(child.log);
}

static void flood_and_fail(void)
{
    log_lines(MANY_LINES);
    (void)raise(SIGSTOP);
    log_failure(&(Error){STATUS_DISK, "the last words"});
}

static void check_flood(int pipe_flags)
{
    Child child = start_child(flood_and_fail, pipe_flags);

    assert_true(WIFSTOPPED(await_child(child, WUNTRACED)));
    kill(child.pid, SIGCONT);
    Reading reading = read_log(child);

    assert_int_equal(reading.lines, MANY_LINES);
    assert_in_range(reading.dropped, 1, MANY_LINES - FEW_LINES);
    assert_string_equal(reading.other, "error: the last words\n");
    assert_int_equal(await_child(child, 0), 0);
}

static void every_line_is_written_or_counted_where_it_would_have_been(void **state)
{
    (void)state;
    check_flood(0);
}

static void a_descriptor_that_another_made_non_blocking_loses_no_more(void **state)
{
    (void)state;
    check_flood(O_NONBLOCK);
}

static void log_while_writes_fail_for_a_time(void)
{
    int healthy = dup(STDERR_FILENO);

    dup2(open("/dev/full", O_WRONLY), STDERR_FILENO);
    log_lines(3);
    log_flush();
    dup2(healthy, STDERR_FILENO);
    log_write(LOG_LEVEL_INFO, "number %u", (unsigned)log_dropped_lines());
    log_flush();
}

static void lines_whose_write_failed_are_counted_once_writes_work(void **state)
{
    (void)state;
    Child child = start_child(log_while_writes_fail_for_a_time, 0);
    Reading reading = read_log(child);

    assert_int_equal(reading.lines, 4);
    assert_int_equal(reading.dropped, 3);
    assert_int_equal(await_child(child, 0), 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_broken_invariant_comes_after_every_earlier_line),
        cmocka_unit_test(a_broken_invariant_ends_the_process_though_nobody_reads),
        cmocka_unit_test(every_line_is_written_or_counted_where_it_would_have_been),
        cmocka_unit_test(a_descriptor_that_another_made_non_blocking_loses_no_more),
        cmocka_unit_test(lines_whose_write_failed_are_counted_once_writes_work),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
