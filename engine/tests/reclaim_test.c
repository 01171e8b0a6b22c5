#include "engine/reclaim.h"

#include "wal/base/memory.h"

#include <pthread.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stdatomic.h>
#include <unistd.h>

#include <cmocka.h>

static void await_grace(const Reclaimer *reclaimer, GracePeriod period)
{
    while (!reclaim_grace_ended(reclaimer, period)) {
        usleep(1000);
    }
}

static void single_threaded_frees_only_at_a_flush(void **state)
{
    (void)state;
    Reclaimer *reclaimer = reclaim_create(true);

    for (int i = 0; i < 3000; i++) {
        reclaim_retire(reclaimer, memory_allocate(10), 10);
    }
    assert_true(reclaim_grace_ended(reclaimer, reclaim_start_grace(reclaimer)));
    assert_int_equal(reclaim_pending_bytes(reclaimer), 30000);
    reclaim_flush(reclaimer);
    assert_int_equal(reclaim_pending_bytes(reclaimer), 0);
    reclaim_destroy(reclaimer);
}

static void an_open_section_holds_back_frees_but_not_the_writer(void **state)
{
    (void)state;
    Reclaimer *reclaimer = reclaim_create(false);

    reclaim_enter();
    reclaim_retire(reclaimer, memory_allocate(10), 10);
    GracePeriod period = reclaim_start_grace(reclaimer);

    for (int i = 0; i < 100; i++) {
        reclaim_flush(reclaimer);
        usleep(200);
    }
    assert_false(reclaim_grace_ended(reclaimer, period));
    assert_int_equal(reclaim_pending_bytes(reclaimer), 10);
    reclaim_leave();

    await_grace(reclaimer, reclaim_start_grace(reclaimer));
    assert_true(reclaim_grace_ended(reclaimer, period));
    reclaim_flush(reclaimer);
    assert_int_equal(reclaim_pending_bytes(reclaimer), 0);
    reclaim_destroy(reclaimer);
}

typedef struct Reader {
    pthread_barrier_t entered;
    atomic_bool leaving;
} Reader;

static void *linger(void *context)
{
    Reader *reader = context;

    reclaim_enter();
    pthread_barrier_wait(&reader->entered);
    usleep(30000);
    atomic_store(&reader->leaving, true);
    reclaim_leave();
    return NULL;
}

static void past_the_bound_a_flush_waits_and_frees_all(void **state)
{
    (void)state;
    Reclaimer *reclaimer = reclaim_create(false);
    Reader reader = {0};
    pthread_t thread;

    pthread_barrier_init(&reader.entered, NULL, 2);
    assert_int_equal(pthread_create(&thread, NULL, linger, &reader), 0);
    pthread_barrier_wait(&reader.entered);
    reclaim_retire(reclaimer, memory_allocate(1), RECLAIM_PENDING_BYTES_MAX + 1);
    reclaim_flush(reclaimer);
    assert_true(atomic_load(&reader.leaving));
    assert_int_equal(reclaim_pending_bytes(reclaimer), 0);
    pthread_join(thread, NULL);
    pthread_barrier_destroy(&reader.entered);
    reclaim_destroy(reclaimer);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(single_threaded_frees_only_at_a_flush),
        cmocka_unit_test(an_open_section_holds_back_frees_but_not_the_writer),
        cmocka_unit_test(past_the_bound_a_flush_waits_and_frees_all),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
