#include "node/client/support.h"

#include "node/client/failure.h"
#include "replication/net/system.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/random.h>
#include <time.h>

#define SPAN_MS_MAX (UINT64_C(1) << 42) /* over a century, and safe to add to a time */
#define OPTIONS_BYTES_MAX (4 * KIB)
/* A condition cannot wait on CLOCK_BOOTTIME, so a wait looks at that clock this often. */
#define WAIT_MS_MAX 250

static unsigned generation;

const char *tide_version(void)
{
    return TIDEMARK_VERSION;
}

void key_successor(Bytes key, Buffer *out)
{
    buffer_assign(out, key);
    *buffer_extend(out, 1) = 0;
}

TideStatus options_copy(void *copy, size_t size, const void *options)
{
    memset(copy, 0, size);
    if (options == NULL) {
        return TIDE_OK;
    }
    size_t given = *(const size_t *)options;

    if (given < sizeof given || given > OPTIONS_BYTES_MAX) {
        return REFUSE(TIDE_BAD_REQUEST, "the options' size is %zu; set it to their sizeof", given);
    }
    for (size_t i = size; i < given; i++) {
        if (((const uint8_t *)options)[i] != 0) {
            return REFUSE(TIDE_BAD_REQUEST, "an option is newer than libtidemark %s; upgrade it",
                          TIDEMARK_VERSION);
        }
    }
    memcpy(copy, options, min_u64(size, given));
    return TIDE_OK;
}

const char *option_or_variable(const char *given, const char *variable)
{
    const char *text = given != NULL ? given : secure_getenv(variable);

    return text != NULL && text[0] != '\0' ? text : NULL;
}

static struct timespec timespec_of(Millis time_ms)
{
    return (struct timespec){(time_t)(time_ms / 1000), (long)(time_ms % 1000) * 1000000};
}

static Millis read_clock_ms(clockid_t clock)
{
    struct timespec now;

    clock_gettime(clock, &now);
    return (Millis)now.tv_sec * 1000 + (Millis)now.tv_nsec / 1000000;
}

Millis clock_now_ms(void)
{
    return read_clock_ms(CLOCK_BOOTTIME);
}

Millis time_after_ms(Millis time_ms, uint64_t span_ms)
{
    return time_ms + min_u64(span_ms, SPAN_MS_MAX);
}

Millis time_until_ms(Millis time_ms, Millis now_ms)
{
    return time_ms > now_ms ? time_ms - now_ms : 0;
}

void clock_sleep_ms(Millis span_ms)
{
    struct timespec left = timespec_of(span_ms);

    while (nanosleep(&left, &left) != 0 && errno == EINTR) {
    }
}

void condition_init(pthread_cond_t *condition)
{
    pthread_condattr_t attributes;

    pthread_condattr_init(&attributes);
    pthread_condattr_setclock(&attributes, CLOCK_MONOTONIC);
    pthread_cond_init(condition, &attributes);
    pthread_condattr_destroy(&attributes);
}

void condition_wait_until(pthread_cond_t *condition, pthread_mutex_t *mutex, Millis time_ms)
{
    Millis span_ms = min_u64(time_until_ms(time_ms, clock_now_ms()), WAIT_MS_MAX);
    struct timespec until = timespec_of(read_clock_ms(CLOCK_MONOTONIC) + span_ms);

    pthread_cond_timedwait(condition, mutex, &until);
}

TideStatus thread_start(pthread_t *thread, void *(*run)(void *), void *argument)
{
    int code = system_start_thread("tidemark", run, argument, thread);

    if (code != 0) {
        return REFUSE(TIDE_OVERLOADED, "cannot start a thread: %s; raise the process's limits",
                      strerror(code));
    }
    return TIDE_OK;
}

static void note_fork(void)
{
    generation++;
}

static void watch_forks(void)
{
    int code = pthread_atfork(NULL, NULL, note_fork);

    ASSERT(code == 0);
}

/* Unlike a process id, it takes no system call, and no descendant gets it again. */
unsigned process_generation(void)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;

    pthread_once(&once, watch_forks);
    return generation;
}

uint64_t random_u64(void)
{
    uint64_t number;

    while (getrandom(&number, sizeof number, 0) != (ssize_t)sizeof number) {
        ASSERT(errno == EINTR);
    }
    return number;
}
