#include "node/runtime/base/process.h"

#include <sys/random.h>
#include <sys/resource.h>
#include <time.h>
#include <unistd.h>

static uint64_t read_clock_us(clockid_t clock)
{
    struct timespec now;

    clock_gettime(clock, &now);
    return (uint64_t)now.tv_sec * 1000000 + (uint64_t)now.tv_nsec / 1000;
}

Millis process_monotonic_ms(void)
{
    return process_monotonic_us() / 1000;
}

uint64_t process_monotonic_us(void)
{
    return read_clock_us(CLOCK_MONOTONIC);
}

Millis process_wall_ms(void)
{
    return read_clock_us(CLOCK_REALTIME) / 1000;
}

uint64_t process_random(void)
{
    uint64_t number = 0;
    int result = getentropy(&number, sizeof number);

    ASSERT(result == 0);
    return number;
}

uint64_t process_raise_file_limit(void)
{
    struct rlimit limit = {0};

    (void)getrlimit(RLIMIT_NOFILE, &limit);
    struct rlimit raised = {limit.rlim_max, limit.rlim_max};
    return setrlimit(RLIMIT_NOFILE, &raised) == 0 ? raised.rlim_cur : limit.rlim_cur;
}

pthread_t process_start_thread(const char *name, void *(*run)(void *), void *argument)
{
    pthread_t thread;
    int result = pthread_create(&thread, NULL, run, argument);

    ASSERT(result == 0);
    (void)pthread_setname_np(thread, name);
    return thread;
}
