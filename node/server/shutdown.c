#include "node/server/shutdown.h"

#include "node/runtime/base/log.h"
#include "node/runtime/base/process.h"

#include <signal.h>
#include <stdlib.h>
#include <sysexits.h>
#include <unistd.h>

#define STOP_SECONDS_MAX 30
#define FAILURE_SECONDS_MAX 5
#define EXIT_USAGE 2

static struct {
    pthread_t thread;
    sigset_t signals;
    atomic_bool requested;

    pthread_mutex_t lock; /* guards the rest */
    Inbox *inbox;
    void (*reload)(void *context);
    void *reload_context;
    bool has_served;
    bool ending;
    Error overdue; /* what to say at the deadline */
} watch = {.lock = PTHREAD_MUTEX_INITIALIZER};

int shutdown_report(const Error *error)
{
    log_failure(error);
    switch (error->status) {
    case STATUS_USAGE:
        return EXIT_USAGE;
    case STATUS_DAMAGED:
        return EX_DATAERR;
    case STATUS_DISK:
    case STATUS_NO_SPACE:
        return EX_IOERR;
    default:
        return EXIT_FAILURE;
    }
}

static void request_stop(int number)
{
    if (watch.overdue.status == STATUS_OK) {
        error_format(&watch.overdue, STATUS_DISK, "the node did not stop within %d s",
                     STOP_SECONDS_MAX);
        error_format_hint(&watch.overdue, "check that its disk answers; nothing committed is lost");
        alarm(STOP_SECONDS_MAX);
        log_write(LOG_LEVEL_INFO, "stopping on %s", number == SIGINT ? "SIGINT" : "SIGTERM");
    }
    if (!watch.has_served) {
        log_flush();
        _exit(EXIT_SUCCESS);
    }
    watch.requested = true;
    if (watch.inbox != NULL) {
        inbox_wake(watch.inbox);
    }
}

static void *await_signals(void *unused)
{
    bool ending = false;
    int number = 0;

    while (!ending && sigwait(&watch.signals, &number) == 0) {
        pthread_mutex_lock(&watch.lock);
        ending = watch.ending;
        if (number == SIGHUP) {
            if (watch.reload != NULL) {
                watch.reload(watch.reload_context);
            }
        } else if (!ending && number != SIGALRM) {
            request_stop(number);
        } else if (!ending && watch.overdue.status != STATUS_OK) {
            _exit(shutdown_report(&watch.overdue));
        }
        pthread_mutex_unlock(&watch.lock);
    }
    return unused;
}

void shutdown_watch(void)
{
    /* Both then come back as errors from the write. */
    signal(SIGPIPE, SIG_IGN);
    signal(SIGXFSZ, SIG_IGN);

    sigemptyset(&watch.signals);
    sigaddset(&watch.signals, SIGTERM);
    sigaddset(&watch.signals, SIGINT);
    sigaddset(&watch.signals, SIGHUP);
    sigaddset(&watch.signals, SIGALRM);
    pthread_sigmask(SIG_BLOCK, &watch.signals, NULL);
    watch.thread = process_start_thread("signals", await_signals, NULL);
}

void shutdown_attach(Inbox *inbox)
{
    pthread_mutex_lock(&watch.lock);
    watch.inbox = inbox;
    watch.has_served = true;
    pthread_mutex_unlock(&watch.lock);
}

void shutdown_on_hangup(void (*reload)(void *context), void *context)
{
    pthread_mutex_lock(&watch.lock);
    watch.reload = reload;
    watch.reload_context = context;
    pthread_mutex_unlock(&watch.lock);
}

bool shutdown_is_requested(void)
{
    return watch.requested;
}

void shutdown_hurry(const Error *failure)
{
    pthread_mutex_lock(&watch.lock);
    watch.overdue = *failure;
    alarm(FAILURE_SECONDS_MAX);
    pthread_mutex_unlock(&watch.lock);
}

void shutdown_unwatch(void)
{
    pthread_mutex_lock(&watch.lock);
    watch.ending = true;
    alarm(0);
    pthread_kill(watch.thread, SIGALRM);
    pthread_mutex_unlock(&watch.lock);
    pthread_join(watch.thread, NULL);
}
