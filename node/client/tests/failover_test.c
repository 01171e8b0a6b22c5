/* What a client promises while nodes die and stall. */
#include "engine/tests/dice.h"
#include "node/client/tests/cluster.h"

#define KILLS 5
#define ACCOUNTS 6
#define BALANCE_FIRST 100
#define THREADS 2
/* Of each kind of work, between two kills. */
#define PROGRESS_MIN 20

typedef struct Load {
    TideClient *client;
    TideBatch *add;
    atomic_bool stops;
    atomic_uint_fast64_t seeds;
    atomic_long transfers;
    atomic_long audits;
    atomic_long adds;
    atomic_long pipelined_adds;
} Load;

static TideStatus move(TideTransaction *transaction, uint64_t account, int64_t amount)
{
    TideBytes key = KEY("account/%d", (int)account);
    TideEntry *entry;
    TideStatus status = tide_transaction_get(transaction, key, &entry);

    if (status == TIDE_OK) {
        status =
            tide_transaction_put(transaction, key, tide_int(integer_of(entry->value) + amount));
    }
    tide_entry_free(entry);
    return status;
}

/* A transfer that took effect twice would keep the total, but not the count. */
static TideStatus transfer(TideTransaction *transaction, void *dice)
{
    int64_t amount = (int64_t)roll(dice, 20);

    insist(move(transaction, roll(dice, ACCOUNTS), -amount));
    insist(move(transaction, roll(dice, ACCOUNTS), amount));
    return tide_transaction_add(transaction, KEY("transfers"), NULL, tide_int(1));
}

static void *keep_transferring(void *context)
{
    Load *load = context;
    Dice dice = {++load->seeds};

    for (; !load->stops; load->transfers++) {
        insist(tide_transact(load->client, TIDE_TRANSACTION(.attempts_max = UINT64_MAX), transfer,
                             &dice, NULL));
    }
    return NULL;
}

static int64_t total_balance(TideClient *client)
{
    TideIterator *iterator;
    const TideEntry *entry;
    int64_t total = 0;

    insist(tide_scan(client, PREFIX("account/"), TIDE_READ(.page_size = 2), &iterator));
    for (insist(tide_next(iterator, &entry)); entry != NULL; insist(tide_next(iterator, &entry))) {
        total += integer_of(entry->value);
    }
    tide_iterator_free(iterator);
    return total;
}

static void *keep_auditing(void *context)
{
    for (Load *load = context; !load->stops; load->audits++) {
        int64_t total = total_balance(load->client);

        ASSERT(total == ACCOUNTS * BALANCE_FIRST);
    }
    return NULL;
}

static void *keep_adding(void *context)
{
    for (Load *load = context; !load->stops; load->adds++) {
        insist(tide_add(load->client, KEY("adds"), NULL, tide_int(1), NULL, NULL, NULL));
    }
    return NULL;
}

static void add_again(void *context, const TideResult *result)
{
    Load *load = context;

    if (result->status != TIDE_OK) {
        fprintf(stderr, "a pipelined add failed: %s\n", result->error->message);
        abort();
    }
    load->pipelined_adds++;
    if (!load->stops) {
        insist(tide_commit_async(load->client, load->add, NULL, add_again, load));
    }
}

static void await_progress(Load *load)
{
    atomic_long *counts[] = {&load->transfers, &load->audits, &load->adds, &load->pipelined_adds};

    for (size_t i = 0; i < COUNT_OF(counts); i++) {
        long goal = *counts[i] + PROGRESS_MIN;

        AWAIT(*counts[i] >= goal);
    }
}

static void transfers_and_adds_take_effect_once_while_leaders_die(void **state)
{
    /* Static, since a failed assertion leaves its threads running. */
    static Load load;
    Cluster *cluster = *state;
    pthread_t threads[2 * THREADS + 1];

    load = (Load){cluster->client, tide_batch_new()};
    for (int i = 0; i < ACCOUNTS; i++) {
        put(load.client, text("account/%d", i), text("%d", BALANCE_FIRST));
    }
    tide_batch_add(load.add, KEY("pipelined"), NULL, tide_int(1));
    for (int i = 0; i < 16; i++) {
        assert_ok(tide_commit_async(load.client, load.add, NULL, add_again, &load));
    }
    start_threads(threads, THREADS, keep_transferring, &load);
    start_threads(threads + THREADS, THREADS, keep_adding, &load);
    start_threads(threads + 2 * THREADS, 1, keep_auditing, &load);
    for (int i = 0; i < KILLS; i++) {
        Node *leader = cluster_leader();

        await_progress(&load);
        node_kill(leader);
        await_progress(&load);
        node_start(leader);
    }
    load.stops = true;
    join_threads(threads, COUNT_OF(threads));
    assert_ok(tide_drain(load.client));
    tide_batch_free(load.add);

    for (size_t i = 0; i < NODE_COUNT; i++) {
        TideClient *client = cluster->nodes[i].client;

        assert_int_equal(total_balance(client), ACCOUNTS * BALANCE_FIRST);
        assert_string_equal(get(client, "transfers"), text("%ld", (long)load.transfers));
        assert_string_equal(get(client, "adds"), text("%ld", (long)load.adds));
        assert_string_equal(get(client, "pipelined"), text("%ld", (long)load.pipelined_adds));
    }
}

static void transaction_begun_on_a_follower_commits_under_a_new_leader(void **state)
{
    Cluster *cluster = *state;
    TideClient *follower = cluster_follower()->client;

    put(cluster->client, "x", "1");
    TideTransaction *winner = begin(follower, TIDE_SERIALIZABLE);
    TideTransaction *loser = begin(follower, TIDE_SNAPSHOT);
    assert_string_equal(get_in(winner, "x"), "1");
    put_in(winner, "x", "2");
    put_in(loser, "x", "3");
    node_kill(cluster_leader());

    assert_ok(tide_transaction_commit(winner, NULL));
    assert_refused(tide_transaction_commit(loser, NULL), TIDE_CONFLICT, "x");
    assert_string_equal(get(cluster->client, "x"), "2");
}

static void transaction_and_its_scan_keep_their_view_when_their_node_dies(void **state)
{
    Cluster *cluster = *state;
    Node *holder = cluster_follower();
    TideClient *client = cluster_connect_through(holder);
    TideIterator *iterator;

    put(client, "a", "1");
    put(client, "b", "1");
    TideTransaction *transaction = begin(client, TIDE_SNAPSHOT);
    assert_ok(tide_transaction_scan(transaction, tide_all(), TIDE_READ(.page_size = 1), &iterator));
    put(client, "b", "2");
    node_kill(holder);

    assert_string_equal(listed(iterator), "a=1 b=1");
    assert_string_equal(get_in(transaction, "b"), "1");
    put_in(transaction, "c", "1");
    assert_ok(tide_transaction_commit(transaction, NULL));
    assert_string_equal(scan(cluster->client, tide_all(), NULL), "a=1 b=2 c=1");
    tide_close(client);
}

static void calls_leave_a_paused_leader(void **state)
{
    Cluster *cluster = *state;
    Node *leader = cluster_leader();
    TideClient *client = cluster_connect_through(leader);
    TideValue sum;

    put(client, "n", "1");
    node_pause(leader);
    assert_ok(tide_add(client, KEY("n"), NULL, tide_int(1), NULL, &sum, NULL));
    assert_json(sum, "2");
    assert_string_equal(get(client, "n"), "2");

    /* The first copy of the add is still in its socket. */
    node_resume(leader);
    cluster_leader();
    put(leader->client, "after", "1");
    assert_string_equal(get(cluster->client, "n"), "2");
    tide_close(client);
}

static void feed_and_lock_outlast_their_node(void **state)
{
    Node *leader = cluster_leader();
    TideClient *client = cluster_connect_through(leader);
    const TideChange *change;
    TideFeed *feed;
    TideLock *lock;
    uint64_t commits[4];

    (void)state;
    assert_ok(tide_lock_acquire(client, KEY("lock"), 0, TIDE_LOCK(.ttl_ms = PATIENCE_MS), &lock));
    assert_ok(tide_feed_open(client, PREFIX("f/"), NULL, &feed));
    for (size_t i = 0; i < COUNT_OF(commits); i++) {
        if (i == 2) {
            assert_ok(tide_feed_next(feed, PATIENCE_MS, &change));
            assert_int_equal(change->commit, commits[0]);
            node_kill(leader);
        }
        commits[i] = put(client, "f/key", "1");
    }
    for (size_t i = 1; i < COUNT_OF(commits); i++) {
        assert_ok(tide_feed_next(feed, PATIENCE_MS, &change));
        assert_int_equal(change->commit, commits[i]);
    }
    assert_true(tide_lock_held(lock));
    assert_ok(tide_lock_release(lock));
    tide_feed_free(feed);
    tide_close(client);
}

static void lone_node_serves_named_views_and_nothing_else(void **state)
{
    Cluster *cluster = *state;
    Node *alone = cluster_follower();
    uint64_t commit = put(cluster->client, "a", "1");
    TideEntry *entry;

    assert_string_equal(get(alone->client, "a"), "1");
    for (Node *node = cluster->nodes; node < cluster->nodes + NODE_COUNT; node++) {
        if (node != alone) {
            node_kill(node);
        }
    }
    assert_string_equal(scan(cluster->client, tide_all(), TIDE_READ(.view = tide_at(commit))),
                        "a=1");
    assert_refused(tide_get(cluster->client, KEY("a"), TIDE_READ(.timeout_ms = 300), &entry),
                   TIDE_UNAVAILABLE, "");

    TideStatus status =
        tide_put(cluster->client, KEY("a"), tide_int(2), TIDE_WRITE(.timeout_ms = 300), NULL);
    assert_true(status == TIDE_UNAVAILABLE || status == TIDE_UNKNOWN_OUTCOME);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cluster_test(transaction_begun_on_a_follower_commits_under_a_new_leader),
        cluster_test(transaction_and_its_scan_keep_their_view_when_their_node_dies),
        cluster_test(calls_leave_a_paused_leader),
        cluster_test(feed_and_lock_outlast_their_node),
        cluster_test(transfers_and_adds_take_effect_once_while_leaders_die),
        cluster_test(lone_node_serves_named_views_and_nothing_else),
    };

    return cluster_finish(cmocka_run_group_tests(tests, NULL, NULL));
}
