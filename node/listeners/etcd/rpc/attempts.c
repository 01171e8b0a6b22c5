#include "node/listeners/etcd/rpc/attempts.h"

#include <sys/random.h>

void attempts_init(Attempts *attempts)
{
    *attempts = (Attempts){0};
    ssize_t count = getrandom(attempts->session, sizeof attempts->session, 0);
    ASSERT(count == (ssize_t)sizeof attempts->session);
    pthread_mutex_init(&attempts->lock, NULL);
    list_init(&attempts->open);
}

void attempts_free(Attempts *attempts)
{
    ASSERT(list_is_empty(&attempts->open));
    pthread_mutex_destroy(&attempts->lock);
}

Attempt attempts_open(Attempts *attempts, OpenAttempt *attempt)
{
    pthread_mutex_lock(&attempts->lock);
    attempt->sequence = ++attempts->last;
    list_append(&attempts->open, &attempt->membership);
    uint64_t oldest = CONTAINER_OF(attempts->open.next, OpenAttempt, membership)->sequence;
    pthread_mutex_unlock(&attempts->lock);

    return (Attempt){bytes_of(attempts->session, sizeof attempts->session), attempt->sequence,
                     oldest - 1};
}

void attempts_close(Attempts *attempts, OpenAttempt *attempt)
{
    pthread_mutex_lock(&attempts->lock);
    list_remove(&attempt->membership);
    pthread_mutex_unlock(&attempts->lock);
}
