#include "node/client/loops.h"

#include "node/client/failure.h"

#include <pthread.h>

#define LOOPS_PER_PROCESSOR 2

typedef struct SharedLoop {
    Loop *loop; /* it is kept with no clients too, as GnuTLS never frees a thread's state */
    size_t clients;
} SharedLoop;

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static SharedLoop shared[NETWORK_LOOPS_MAX];

static void forget_in_child(void)
{
    pthread_mutex_init(&lock, NULL);
    memset(shared, 0, sizeof shared);
}

static void watch_forks(void)
{
    int code = pthread_atfork(NULL, NULL, forget_in_child);

    ASSERT(code == 0);
}

static SharedLoop *least_used(void)
{
    size_t count = min_u64(LOOPS_PER_PROCESSOR * network_processors(), COUNT_OF(shared));
    SharedLoop *least = &shared[0];

    for (size_t i = 1; i < count; i++) {
        least = shared[i].clients < least->clients ? &shared[i] : least;
    }
    return least;
}

TideStatus loops_join(Network *network)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    Error error;

    pthread_once(&once, watch_forks);
    pthread_mutex_lock(&lock);
    SharedLoop *chosen = least_used();
    bool running =
        chosen->loop != NULL || loop_start("tidemark", &chosen->loop, &error) == STATUS_OK;
    Loop *loop = chosen->loop;
    chosen->clients += running;
    pthread_mutex_unlock(&lock);

    if (!running) {
        return REFUSE(TIDE_OVERLOADED, "%s; raise the process's limits", error.message);
    }
    *network = (Network){&KERNEL_TRANSPORT, resolver_create(), loop, {loop}, 1};
    return TIDE_OK;
}

void loops_leave(Network *network)
{
    if (network->loop_count == 0) {
        return;
    }
    pthread_mutex_lock(&lock);
    for (size_t i = 0; i < COUNT_OF(shared); i++) {
        shared[i].clients -= shared[i].loop == network->loops[0];
    }
    pthread_mutex_unlock(&lock);
    resolver_destroy(network->resolver);
}
