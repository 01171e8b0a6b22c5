/* Freeing an aio or a dialer waits for callbacks, so a callback must not do it. A thread does,
 * which lives only while there is something to free. */
#include "replication/link/internal.h"

static struct {
    pthread_mutex_t lock;
    List links;
    bool running;
} reaper = {PTHREAD_MUTEX_INITIALIZER, {&reaper.links, &reaper.links}, false};

static void *reap(void *unused)
{
    pthread_mutex_lock(&reaper.lock);
    while (!list_is_empty(&reaper.links)) {
        Link *link = CONTAINER_OF(reaper.links.next, Link, membership);

        list_remove(&link->membership);
        pthread_mutex_unlock(&reaper.lock);
        link_destroy(link);
        pthread_mutex_lock(&reaper.lock);
    }
    reaper.running = false;
    pthread_mutex_unlock(&reaper.lock);
    return unused;
}

void link_reap(Link *link)
{
    pthread_t thread;

    pthread_mutex_lock(&reaper.lock);
    list_append(&reaper.links, &link->membership);
    /* If no thread can be had, the link waits for the next one. */
    if (!reaper.running && pthread_create(&thread, NULL, reap, NULL) == 0) {
        reaper.running = true;
        pthread_detach(thread);
    }
    pthread_mutex_unlock(&reaper.lock);
}
