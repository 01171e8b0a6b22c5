#include "replication/net/system.h"

#include <signal.h>
#include <time.h>

Millis system_monotonic_ms(void)
{
    struct timespec now;

    clock_gettime(CLOCK_MONOTONIC, &now);
    return (Millis)now.tv_sec * 1000 + (Millis)now.tv_nsec / 1000000;
}

int system_start_thread(const char *name, void *(*run)(void *), void *argument, pthread_t *thread)
{
    /* A thread that blocks these dies of them without the program's handler. */
    static const int faults[] = {SIGSEGV, SIGBUS, SIGFPE, SIGILL, SIGTRAP, SIGSYS};
    sigset_t blocked;
    sigset_t before;

    sigfillset(&blocked);
    for (size_t i = 0; i < COUNT_OF(faults); i++) {
        sigdelset(&blocked, faults[i]);
    }
    pthread_sigmask(SIG_SETMASK, &blocked, &before);
    int failure = pthread_create(thread, NULL, run, argument);
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    if (failure == 0) {
        (void)pthread_setname_np(*thread, name);
    }
    return failure;
}
