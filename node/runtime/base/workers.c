#include "node/runtime/base/workers.h"

#include "node/runtime/base/process.h"
#include "wal/base/memory.h"

struct Workers {
    Work *work;
    void *context;
    pthread_t *threads;
    size_t thread_count;

    pthread_mutex_t lock; /* guards the rest */
    pthread_cond_t added;
    List queue;
    bool stopping;
};

/* NULL when it is time to end. */
static List *take(Workers *workers)
{
    List *node = NULL;

    pthread_mutex_lock(&workers->lock);
    while (list_is_empty(&workers->queue) && !workers->stopping) {
        pthread_cond_wait(&workers->added, &workers->lock);
    }
    if (!list_is_empty(&workers->queue)) {
        node = workers->queue.next;
        list_remove(node);
    }
    pthread_mutex_unlock(&workers->lock);
    return node;
}

static void *run(void *argument)
{
    Workers *workers = argument;

    for (List *node = take(workers); node != NULL; node = take(workers)) {
        workers->work(workers->context, node);
    }
    return NULL;
}

Workers *workers_start(const char *name, size_t threads, Work *work, void *context)
{
    Workers *workers = NEW(Workers);

    workers->work = work;
    workers->context = context;
    workers->threads = memory_zeroed(threads, sizeof(pthread_t));
    workers->thread_count = threads;
    pthread_mutex_init(&workers->lock, NULL);
    pthread_cond_init(&workers->added, NULL);
    list_init(&workers->queue);
    for (size_t i = 0; i < threads; i++) {
        workers->threads[i] = process_start_thread(name, run, workers);
    }
    return workers;
}

void workers_add(Workers *workers, List *node)
{
    pthread_mutex_lock(&workers->lock);
    list_append(&workers->queue, node);
    pthread_mutex_unlock(&workers->lock);
    pthread_cond_signal(&workers->added);
}

void workers_stop(Workers *workers)
{
    pthread_mutex_lock(&workers->lock);
    workers->stopping = true;
    pthread_cond_broadcast(&workers->added);
    pthread_mutex_unlock(&workers->lock);
    for (size_t i = 0; i < workers->thread_count; i++) {
        pthread_join(workers->threads[i], NULL);
    }
    pthread_cond_destroy(&workers->added);
    pthread_mutex_destroy(&workers->lock);
    free(workers->threads);
    free(workers);
}
