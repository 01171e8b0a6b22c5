/* A thread does nothing but wait for grace periods. The writer frees: it allocated the memory, so
 * the allocator's lock is never fought over. */
#include "engine/reclaim.h"

#include "wal/base/list.h"
#include "wal/base/memory.h"

#include <pthread.h>
#include <signal.h>
#include <stdatomic.h>

#define BATCH_BLOCKS 1024
/* How many more blocks a flush frees than were retired since the one before. */
#define FLUSH_BLOCKS 8192
/* A grace period interrupts every core, so flushes share one up to either of these. */
#define GRACE_BYTES MIB
#define GRACE_FLUSHES 32

typedef struct Batch {
    List link;
    GracePeriod period; /* 0 until one is started for it */
    size_t bytes;
    size_t count;
    void *blocks[BATCH_BLOCKS];
} Batch;

struct Reclaimer {
    bool single_threaded;
    List filling; /* batches that have no period yet */
    List waiting; /* the others, oldest first */
    size_t filling_bytes;
    size_t filling_flushes;
    size_t pending_bytes;
    size_t retired_since_flush;

    pthread_t thread;
    pthread_mutex_t lock;
    pthread_cond_t wake;
    GracePeriod wanted; /* under the lock, like the next two */
    GracePeriod begun;
    bool stopping;
    _Atomic(GracePeriod) ended;
};

static void *run_grace_periods(void *context)
{
    Reclaimer *reclaimer = context;

    pthread_mutex_lock(&reclaimer->lock);
    while (!reclaimer->stopping) {
        if (reclaimer->begun == reclaimer->wanted) {
            pthread_cond_wait(&reclaimer->wake, &reclaimer->lock);
            continue;
        }
        GracePeriod period = ++reclaimer->begun;

        pthread_mutex_unlock(&reclaimer->lock);
        urcu_bp_synchronize_rcu();
        atomic_store_explicit(&reclaimer->ended, period, memory_order_release);
        pthread_mutex_lock(&reclaimer->lock);
    }
    pthread_mutex_unlock(&reclaimer->lock);
    return NULL;
}

/* The thread takes no signals: they are the program's to route. */
static void start_thread(Reclaimer *reclaimer)
{
    sigset_t all;
    sigset_t before;

    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    int failure = pthread_create(&reclaimer->thread, NULL, run_grace_periods, reclaimer);

    pthread_sigmask(SIG_SETMASK, &before, NULL);
    ASSERT(failure == 0);
    pthread_setname_np(reclaimer->thread, "reclaim");
}

Reclaimer *reclaim_create(bool single_threaded)
{
    Reclaimer *reclaimer = NEW(Reclaimer);

    reclaimer->single_threaded = single_threaded;
    list_init(&reclaimer->filling);
    list_init(&reclaimer->waiting);
    pthread_mutex_init(&reclaimer->lock, NULL);
    pthread_cond_init(&reclaimer->wake, NULL);
    if (!single_threaded) {
        start_thread(reclaimer);
    }
    return reclaimer;
}

static void free_batch(Reclaimer *reclaimer, Batch *batch)
{
    for (size_t i = 0; i < batch->count; i++) {
        free(batch->blocks[i]);
    }
    reclaimer->pending_bytes -= batch->bytes;
    list_remove(&batch->link);
    free(batch);
}

static void free_everything(Reclaimer *reclaimer)
{
    reclaim_wait(reclaimer);
    list_take_all(&reclaimer->waiting, &reclaimer->filling);
    reclaimer->filling_bytes = 0;
    LIST_EACH (link, &reclaimer->waiting) {
        free_batch(reclaimer, CONTAINER_OF(link, Batch, link));
    }
}

void reclaim_destroy(Reclaimer *reclaimer)
{
    if (!reclaimer->single_threaded) {
        pthread_mutex_lock(&reclaimer->lock);
        reclaimer->stopping = true;
        pthread_cond_signal(&reclaimer->wake);
        pthread_mutex_unlock(&reclaimer->lock);
        pthread_join(reclaimer->thread, NULL);
    }
    free_everything(reclaimer);
    pthread_cond_destroy(&reclaimer->wake);
    pthread_mutex_destroy(&reclaimer->lock);
    free(reclaimer);
}

static Batch *batch_with_room(Reclaimer *reclaimer)
{
    if (!list_is_empty(&reclaimer->filling)) {
        Batch *last = CONTAINER_OF(reclaimer->filling.previous, Batch, link);

        if (last->count < BATCH_BLOCKS) {
            return last;
        }
    }
    Batch *batch = memory_allocate(sizeof *batch);

    batch->period = 0;
    batch->bytes = 0;
    batch->count = 0;
    list_append(&reclaimer->filling, &batch->link);
    return batch;
}

void reclaim_retire(Reclaimer *reclaimer, void *memory, size_t bytes)
{
    Batch *batch = batch_with_room(reclaimer);

    batch->blocks[batch->count++] = memory;
    batch->bytes += bytes;
    reclaimer->filling_bytes += bytes;
    reclaimer->pending_bytes += bytes;
    reclaimer->retired_since_flush++;
}

static void free_ended(Reclaimer *reclaimer, size_t blocks_max)
{
    size_t freed = 0;

    LIST_EACH (link, &reclaimer->waiting) {
        Batch *batch = CONTAINER_OF(link, Batch, link);

        if (freed >= blocks_max || !reclaim_grace_ended(reclaimer, batch->period)) {
            return;
        }
        freed += batch->count;
        free_batch(reclaimer, batch);
    }
}

static void start_waiting(Reclaimer *reclaimer)
{
    GracePeriod period = reclaim_start_grace(reclaimer);

    LIST_EACH (link, &reclaimer->filling) {
        CONTAINER_OF(link, Batch, link)->period = period;
    }
    list_take_all(&reclaimer->waiting, &reclaimer->filling);
    reclaimer->filling_bytes = 0;
    reclaimer->filling_flushes = 0;
}

void reclaim_flush(Reclaimer *reclaimer)
{
    size_t retired = reclaimer->retired_since_flush;

    reclaimer->retired_since_flush = 0;
    if (reclaimer->single_threaded) {
        free_everything(reclaimer);
        return;
    }
    bool crowded = reclaimer->pending_bytes > RECLAIM_PENDING_BYTES_MAX;

    free_ended(reclaimer, crowded ? SIZE_MAX : retired + FLUSH_BLOCKS);
    /* A writer that has a section open would wait for itself. */
    if (reclaimer->pending_bytes > RECLAIM_PENDING_BYTES_MAX && !urcu_bp_read_ongoing()) {
        free_everything(reclaimer);
    }
    if (!list_is_empty(&reclaimer->filling) && (++reclaimer->filling_flushes >= GRACE_FLUSHES ||
                                                reclaimer->filling_bytes >= GRACE_BYTES)) {
        start_waiting(reclaimer);
    }
}

size_t reclaim_pending_bytes(const Reclaimer *reclaimer)
{
    return reclaimer->pending_bytes;
}

GracePeriod reclaim_start_grace(Reclaimer *reclaimer)
{
    if (reclaimer->single_threaded) {
        return 0;
    }
    pthread_mutex_lock(&reclaimer->lock);
    /* One that has begun may have missed the writer's latest stores. */
    GracePeriod period = reclaimer->begun + 1;

    reclaimer->wanted = period;
    pthread_mutex_unlock(&reclaimer->lock);
    pthread_cond_signal(&reclaimer->wake);
    return period;
}

bool reclaim_grace_ended(const Reclaimer *reclaimer, GracePeriod period)
{
    return atomic_load_explicit(&reclaimer->ended, memory_order_acquire) >= period;
}

void reclaim_wait(Reclaimer *reclaimer)
{
    if (!reclaimer->single_threaded) {
        urcu_bp_synchronize_rcu();
    }
}
