/* A lock is a key that is put, with a lease, if it does not exist. Its fencing token is that put's
 * commit. Waiters follow the key's changes, and race for it when it is deleted. */
#include "node/client/client.h"
#include "node/client/failure.h"
#include "node/client/lease.h"
#include "node/client/reader.h"
#include "wal/base/memory.h"
#include "wal/base/text.h"

#define TTL_MS_DEFAULT 10000
#define RENEWALS_PER_TTL 3

struct TideLock {
    TideClient *client;
    Millis ttl_ms;
    uint64_t lease;
    CommitId token;

    pthread_t renewer;
    pthread_mutex_t mutex;
    pthread_cond_t released;
    bool is_released;
    /* Counted from before the request that granted or renewed the lease, so never too late. */
    Millis held_until_ms;
};

static void *renew(void *argument)
{
    TideLock *lock = argument;
    Millis pause_ms = lock->ttl_ms / RENEWALS_PER_TTL + 1;
    TideStatus status = TIDE_OK;

    pthread_mutex_lock(&lock->mutex);
    Millis due_ms = lock->held_until_ms - lock->ttl_ms + pause_ms;
    while (!lock->is_released && status != TIDE_NOT_FOUND) {
        Millis now_ms = clock_now_ms();
        Millis asked_at_ms;

        if (now_ms < due_ms) {
            condition_wait_until(&lock->released, &lock->mutex, due_ms);
            continue;
        }
        pthread_mutex_unlock(&lock->mutex);
        status = lease_renew(lock->client, lock->lease, lock->ttl_ms, &asked_at_ms);
        pthread_mutex_lock(&lock->mutex);
        if (status == TIDE_OK || status == TIDE_NOT_FOUND) {
            lock->held_until_ms = status == TIDE_OK ? asked_at_ms + lock->ttl_ms : 0;
        }
        due_ms = (status == TIDE_OK ? asked_at_ms : now_ms) + pause_ms;
    }
    pthread_mutex_unlock(&lock->mutex);
    return NULL;
}

/* The range that holds only `key`. Its upper bound is written to `space`. */
static TideRange range_of_key(TideBytes key, Buffer *space)
{
    key_successor(bytes_from_public(key), space);
    return tide_between(key, bytes_to_public(buffer_bytes(space)));
}

/* Returns once the key has changed above `view`, or might have, or the time has come. */
static TideStatus wait_for_change(TideClient *client, TideBytes key, CommitId view, Millis until_ms)
{
    Buffer space = {0};
    TideFeed *feed;
    const TideChange *change;
    TideStatus status = tide_feed_open(client, range_of_key(key, &space), &view, &feed);

    if (status == TIDE_OK) {
        status = tide_feed_next(feed, time_until_ms(until_ms, clock_now_ms()), &change);
    }
    tide_feed_free(feed);
    buffer_free(&space);
    return status == TIDE_SNAPSHOT_TOO_OLD ? TIDE_OK : status;
}

static TideStatus wait_until_free(TideClient *client, TideBytes key, Millis until_ms)
{
    for (;;) {
        TideEntry *holder;
        CommitId view;

        TIDE_TRY(reader_get(&(Reader){client}, key, &holder, &view));
        if (holder == NULL) {
            return TIDE_OK;
        }
        tide_entry_free(holder);
        if (clock_now_ms() >= until_ms) {
            Error error;

            error_format(&error, STATUS_CONDITION_FAILED, "the lock %s is held; wait longer",
                         text_quote(bytes_from_public(key)).text);
            failure_record_key(&error, bytes_from_public(key));
            return TIDE_CONDITION_FAILED;
        }
        TIDE_TRY(wait_for_change(client, key, view, until_ms));
    }
}

static TideStatus try_to_take(TideLock *lock, TideBytes key, TideValue value)
{
    lock->held_until_ms = clock_now_ms() + lock->ttl_ms;
    TIDE_TRY(tide_lease_grant(lock->client, lock->ttl_ms, &lock->lease));

    TideStatus status = tide_put(
        lock->client, key, value,
        TIDE_WRITE(.lease = lock->lease, .condition = tide_if_exists(false)), &lock->token);
    if (status == TIDE_OK) {
        status = thread_start(&lock->renewer, renew, lock);
    }
    if (status != TIDE_OK) {
        /* This also undoes a put of unknown outcome. If it fails, the lease runs out. */
        Buffer saved = failure_save();

        tide_lease_revoke(lock->client, lock->lease, NULL);
        failure_restore(&saved);
    }
    return status;
}

static TideStatus take(TideLock *lock, TideBytes key, TideValue value, Millis until_ms)
{
    TideStatus status;

    do {
        TIDE_TRY(wait_until_free(lock->client, key, until_ms));
        status = try_to_take(lock, key, value);
        /* A short lease can run out before the put, while a leader is being chosen. */
    } while ((status == TIDE_CONDITION_FAILED || status == TIDE_NOT_FOUND) &&
             clock_now_ms() < until_ms);
    return status;
}

static void lock_free(TideLock *lock)
{
    pthread_cond_destroy(&lock->released);
    pthread_mutex_destroy(&lock->mutex);
    free(lock);
}

TideStatus tide_lock_acquire(TideClient *client, TideBytes key, uint64_t wait_ms,
                             const TideLockOptions *options, TideLock **lock)
{
    TideLockOptions chosen;

    TIDE_REQUIRE(lock);
    *lock = NULL;
    TIDE_TRY(options_copy(&chosen, sizeof chosen, options));

    TideLock *made = NEW(TideLock);
    made->client = client;
    made->ttl_ms = time_after_ms(0, chosen.ttl_ms != 0 ? chosen.ttl_ms : TTL_MS_DEFAULT);
    pthread_mutex_init(&made->mutex, NULL);
    condition_init(&made->released);

    TideStatus status = take(made, key, value_is_given(chosen.value) ? chosen.value : tide_nil(),
                             time_after_ms(clock_now_ms(), wait_ms));
    if (status != TIDE_OK) {
        lock_free(made);
        return status;
    }
    *lock = made;
    return TIDE_OK;
}

uint64_t tide_lock_token(const TideLock *lock)
{
    return lock->token;
}

bool tide_lock_held(TideLock *lock)
{
    if (client_is_inherited(lock->client)) {
        return false;
    }
    pthread_mutex_lock(&lock->mutex);
    bool held = clock_now_ms() < lock->held_until_ms;
    pthread_mutex_unlock(&lock->mutex);
    return held;
}

TideStatus tide_lock_release(TideLock *lock)
{
    if (lock == NULL) {
        return TIDE_OK;
    }
    /* The lock stays the parent's. The renewer is not in this process, but may hold the mutex. */
    if (client_is_inherited(lock->client)) {
        free(lock);
        return TIDE_OK;
    }
    pthread_mutex_lock(&lock->mutex);
    lock->is_released = true;
    pthread_cond_signal(&lock->released);
    pthread_mutex_unlock(&lock->mutex);
    pthread_join(lock->renewer, NULL);

    TideStatus status = tide_lease_revoke(lock->client, lock->lease, NULL);
    lock_free(lock);
    return status;
}
