/* The change feed, and the leases and locks that rest on it. */
#include "node/client/tests/cluster.h"
#include "wal/base/memory.h"

#include <inttypes.h>

#define CONTENDERS 4
#define TURNS 10
#define SHORT_TTL_MS 300

static const TideChange *next_change(TideFeed *feed)
{
    const TideChange *change;

    assert_ok(tide_feed_next(feed, PATIENCE_MS, &change));
    assert_non_null(change);
    return change;
}

static void feed_gives_whole_commits_of_its_range_and_resumes_on_any_node(void **state)
{
    Cluster *cluster = *state;
    const TideChange *change;
    TideFeed *feed;
    uint64_t deletion;

    put(cluster->client, "f/a", "1");
    assert_ok(tide_feed_open(cluster->nodes[0].client, PREFIX("f/"), NULL, &feed));
    assert_ok(tide_feed_next(feed, 0, &change));
    assert_null(change);
    put(cluster->client, "outside", "0");
    uint64_t insertion = put(cluster->client, "f/b", "2");
    assert_ok(tide_delete_range(cluster->client, tide_all(), NULL, &deletion));

    change = next_change(feed);
    assert_true(change->commit == insertion && change->count == 1);
    assert_json(change->entries[0]->value, "2");

    uint64_t position = tide_feed_position(feed);
    tide_feed_free(feed);
    assert_ok(tide_feed_open(cluster->nodes[1].client, PREFIX("f/"), &position, &feed));
    change = next_change(feed);
    assert_true(change->commit == deletion && change->count == 2);
    assert_true(change->entries[0]->deleted && change->entries[1]->deleted);
    tide_feed_free(feed);
}

static void commit_larger_than_a_page_comes_whole(void **state)
{
    TideClient *client = client_of(state);
    TideBytes block = tide_bytes(memory_zeroed(MIB, 1), MIB);
    TideBatch *batch = tide_batch_new();
    TideFeed *feed;

    assert_ok(tide_feed_open(client, tide_all(), NULL, &feed));
    uint64_t before = put(client, "small", "1");
    for (int i = 0; i < 9; i++) {
        tide_batch_put(batch, KEY("%d", i), tide_binary(block));
    }
    assert_ok(tide_commit(client, batch, NULL, NULL));
    put(client, "small", "2");

    assert_int_equal(next_change(feed)->commit, before);
    const TideChange *change = next_change(feed);
    assert_int_equal(change->count, 9);
    for (size_t i = 0; i < change->count; i++) {
        assert_memory_equal(change->entries[i]->key.data, text("%zu", i), 1);
        assert_true(change->entries[i]->value.size > MIB);
    }
    assert_int_equal(next_change(feed)->commit, before + 2);
    tide_feed_free(feed);
    tide_batch_free(batch);
    free((void *)block.data);
}

static void feed_that_vacuum_has_overtaken_says_so(void **state)
{
    TideClient *leader = cluster_leader()->client;
    uint64_t after = put(leader, "a", "1");
    const TideChange *change;
    TideFeed *feed;

    (void)state;
    put(leader, "a", "2");
    AWAIT(integer_of(call_for(leader, text("{'op':'vacuum','to':%" PRIu64 "}", after + 1),
                              "horizon")) > (int64_t)after);
    assert_ok(tide_feed_open(leader, tide_all(), &after, &feed));
    assert_refused(tide_feed_next(feed, 0, &change), TIDE_SNAPSHOT_TOO_OLD, "vacuumed");
    tide_feed_free(feed);
}

static void revoked_lease_takes_its_keys_in_one_commit(void **state)
{
    TideClient *client = client_of(state);
    TideTransaction *transaction = begin(client, TIDE_SNAPSHOT);
    TideEntry *entry;
    uint64_t lease;
    uint64_t commit;

    assert_ok(tide_lease_grant(client, PATIENCE_MS, &lease));
    assert_ok(tide_put(client, KEY("a"), tide_int(1), TIDE_WRITE(.lease = lease), NULL));
    assert_ok(tide_transaction_put_leased(transaction, KEY("b"), tide_int(1), lease));
    assert_ok(tide_transaction_add(transaction, KEY("b"), NULL, tide_int(1)));
    assert_ok(tide_transaction_get(transaction, KEY("b"), &entry));
    assert_int_equal(entry->lease, lease);
    tide_entry_free(entry);
    assert_ok(tide_transaction_commit(transaction, NULL));
    assert_ok(tide_lease_renew(client, lease));

    assert_ok(tide_lease_revoke(client, lease, &commit));
    assert_string_equal(scan(client, tide_all(), TIDE_READ(.view = tide_at(commit - 1))),
                        "a=1 b=2");
    assert_string_equal(scan(client, tide_all(), NULL), "");
    assert_refused(tide_lease_renew(client, lease), TIDE_NOT_FOUND, "lease");
}

static void lock_of_a_dead_holder_passes_on_and_not_early(void **state)
{
    TideClient *client = client_of(state);
    TideStatus status;
    TideLock *lock;
    Millis began_ms;
    uint64_t lease;
    uint64_t token;

    /* On a busy machine so short a lease can run out before the put. */
    do {
        began_ms = now_ms();
        assert_ok(tide_lease_grant(client, SHORT_TTL_MS, &lease));
        status = tide_put(client, KEY("lock"), tide_nil(), TIDE_WRITE(.lease = lease), &token);
    } while (status == TIDE_NOT_FOUND);
    assert_ok(status);

    assert_ok(tide_lock_acquire(client, KEY("lock"), TIDE_FOREVER, NULL, &lock));
    assert_true(now_ms() - began_ms >= SHORT_TTL_MS);
    assert_true(tide_lock_token(lock) > token);
    assert_ok(tide_lock_release(lock));
}

static void held_lock_is_renewed_and_keeps_others_out(void **state)
{
    TideClient *client = client_of(state);
    const TideLockOptions *options = TIDE_LOCK(.ttl_ms = 4000, .value = tide_string("me"));
    TideLock *lock;
    TideLock *second;

    assert_ok(tide_lock_acquire(client, KEY("lock"), 0, options, &lock));

    Millis taken_ms = now_ms();
    assert_refused(tide_lock_acquire(client, KEY("lock"), 50, NULL, &second), TIDE_CONDITION_FAILED,
                   "is held");
    assert_null(second);
    /* Only renewals can keep it for longer than its TTL. */
    AWAIT(now_ms() > taken_ms + options->ttl_ms && tide_lock_held(lock));
    assert_string_equal(get(client, "lock"), "'me'");
    assert_ok(tide_lock_release(lock));
    assert_string_equal(get(client, "lock"), "absent");
}

static TideStatus write_fenced(TideClient *client, const TideLock *lock, int64_t count)
{
    TideBatch *batch = tide_batch_new();

    tide_batch_require(batch, KEY("lock"), tide_if_commit(tide_lock_token(lock)));
    tide_batch_put(batch, KEY("count"), tide_int(count));

    TideStatus status = tide_commit(client, batch, NULL, NULL);
    tide_batch_free(batch);
    return status;
}

static void token_of_a_lost_lock_fences_its_writes(void **state)
{
    TideClient *client = client_of(state);
    TideEntry *entry;
    TideLock *lock;

    assert_ok(tide_lock_acquire(client, KEY("lock"), 0, TIDE_LOCK(.ttl_ms = 3000), &lock));
    assert_ok(write_fenced(client, lock, 1));
    assert_ok(tide_get(client, KEY("lock"), NULL, &entry));
    assert_ok(tide_lease_revoke(client, entry->lease, NULL));
    tide_entry_free(entry);

    assert_refused(write_fenced(client, lock, 2), TIDE_CONDITION_FAILED, "lock");
    AWAIT(!tide_lock_held(lock));
    assert_refused(tide_lock_release(lock), TIDE_NOT_FOUND, "lease");
}

static void *take_turns(void *context)
{
    static atomic_uint contenders;
    static atomic_uint_fast64_t last_token;
    TideClient *client = ((Cluster *)context)->nodes[contenders++ % NODE_COUNT].client;

    for (int turn = 0; turn < TURNS; turn++) {
        TideEntry *count;
        TideLock *lock;

        insist(tide_lock_acquire(client, KEY("lock"), TIDE_FOREVER, NULL, &lock));
        uint64_t token_before = atomic_exchange(&last_token, tide_lock_token(lock));
        ASSERT(token_before < tide_lock_token(lock));
        insist(tide_get(client, KEY("count"), NULL, &count));
        insist(write_fenced(client, lock, integer_of(count->value) + 1));
        tide_entry_free(count);
        insist(tide_lock_release(lock));
    }
    return NULL;
}

static void lock_has_one_holder_at_a_time_and_rising_tokens(void **state)
{
    pthread_t threads[CONTENDERS];

    put(client_of(state), "count", "0");
    start_threads(threads, CONTENDERS, take_turns, *state);
    join_threads(threads, CONTENDERS);
    assert_string_equal(get(client_of(state), "count"), text("%d", CONTENDERS * TURNS));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cluster_test(feed_gives_whole_commits_of_its_range_and_resumes_on_any_node),
        cluster_test(commit_larger_than_a_page_comes_whole),
        cluster_test(feed_that_vacuum_has_overtaken_says_so),
        cluster_test(revoked_lease_takes_its_keys_in_one_commit),
        cluster_test(lock_of_a_dead_holder_passes_on_and_not_early),
        cluster_test(held_lock_is_renewed_and_keeps_others_out),
        cluster_test(token_of_a_lost_lock_fences_its_writes),
        cluster_test(lock_has_one_holder_at_a_time_and_rising_tokens),
    };

    return cluster_finish(cmocka_run_group_tests(tests, NULL, NULL));
}
