/* Renewals while nodes are silent, and locks across a suspension of the machine. */
#include "node/client/tests/mock.h"

#include <time.h>

#define HOUR_SECONDS 3600
#define RENEWED "{'commit':8,'ttl_ms':300}"

static atomic_long suspended_seconds;

/* The linker sends this program's calls of clock_gettime, the library's too, through the second. */
int real_clock_gettime(clockid_t clock, struct timespec *time) __asm__("__real_clock_gettime");
int suspended_clock_gettime(clockid_t clock, struct timespec *time) __asm__("__wrap_clock_gettime");

int suspended_clock_gettime(clockid_t clock, struct timespec *time)
{
    int result = real_clock_gettime(clock, time);

    time->tv_sec += clock == CLOCK_BOOTTIME ? suspended_seconds : 0;
    return result;
}

/* It grants any lock, answers `status`, and leaves renewals unanswered. */
static Mock *node(const char *status)
{
    Mock *mock = MOCK(MOCK_IS_SILENT);

    mock->status = status;
    mock_answer(mock, "get", "{'view':6,'entry':null}");
    mock_answer(mock, "lease_grant", "{'lease':7,'commit':7}");
    mock_answer(mock, "put", "{'commit':8}");
    mock_answer(mock, "lease_revoke", "{'commit':9}");
    return mock;
}
#define NODE(id) node("{'cluster':'mock','id':" #id ",'leader':1,'term':1}")

static void renewal_goes_round_silent_nodes(void **state)
{
    Mock *const *mocks = MOCKS(NODE(1), NODE(2), NODE(3));
    TideClient *client = mock_connect_all(NULL, mocks);
    uint64_t lease;

    (void)state;
    mock_answer(mocks[1], "lease_renew", RENEWED);
    assert_ok(tide_lease_grant(client, 300, &lease));
    assert_ok(tide_lease_renew(client, lease));
    mock_finish(client, mocks);
}

static void lock_is_in_doubt_during_a_gap_and_held_after_it(void **state)
{
    Mock *const *mocks = MOCKS(NODE(1), NODE(2), NODE(3));
    TideClient *client = mock_connect_all(NULL, mocks);
    TideLock *lock;

    (void)state;
    assert_ok(tide_lock_acquire(client, KEY("a"), 0, TIDE_LOCK(.ttl_ms = 300), &lock));
    AWAIT(!tide_lock_held(lock));
    mock_answer(mocks[2], "lease_renew", RENEWED);
    AWAIT(tide_lock_held(lock));
    assert_ok(tide_lock_release(lock));
    mock_finish(client, mocks);
}

static void suspension_counts_against_a_lock_and_brings_its_renewal_forward(void **state)
{
    Mock *const *mocks = MOCKS(NODE(1));
    MockRule *renewals = mock_answer(mocks[0], "lease_renew", MOCK_IS_SILENT);
    TideClient *client = mock_connect_all(NULL, mocks);
    TideLock *lock;

    (void)state;
    assert_ok(
        tide_lock_acquire(client, KEY("a"), 0, TIDE_LOCK(.ttl_ms = HOUR_SECONDS * 1000), &lock));
    assert_true(tide_lock_held(lock));
    /* Lets the renewer fall asleep, as the suspension would find it. */
    usleep(50 * 1000);
    suspended_seconds += HOUR_SECONDS;
    assert_false(tide_lock_held(lock));
    AWAIT(renewals->requests > 0);
    renewals->reply = RENEWED;
    AWAIT(tide_lock_held(lock));
    assert_ok(tide_lock_release(lock));
    mock_finish(client, mocks);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(renewal_goes_round_silent_nodes),
        cmocka_unit_test(lock_is_in_doubt_during_a_gap_and_held_after_it),
        cmocka_unit_test(suspension_counts_against_a_lock_and_brings_its_renewal_forward),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
