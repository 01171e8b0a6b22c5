/* A transaction's own writes, its savepoints and its pin. */
#include "node/client/tests/cluster.h"
#include "wal/base/bounds.h"

#include <inttypes.h>

static void reverse_scan_with_no_bound_starts_at_the_last_own_write(void **state)
{
    TideClient *client = client_of(state);

    put(client, "b", "2");
    TideTransaction *transaction = begin(client, TIDE_SNAPSHOT);
    put_in(transaction, "a", "1");
    put_in(transaction, "c", "3");
    put_in(transaction, "d", "4");
    assert_string_equal(scan_in(transaction, tide_all(), TIDE_READ(.reverse = true)),
                        "d=4 c=3 b=2 a=1");
    tide_transaction_rollback(transaction);
}

static void copying_a_range_into_itself_ends(void **state)
{
    TideClient *client = client_of(state);
    TideIterator *iterator;
    const TideEntry *entry;

    put(client, "a", "1");
    put(client, "c", "3");
    TideTransaction *transaction = begin(client, TIDE_SNAPSHOT);
    put_in(transaction, "b", "2");
    assert_ok(tide_transaction_scan(transaction, tide_all(), TIDE_READ(.page_size = 1), &iterator));
    for (assert_ok(tide_next(iterator, &entry)); entry != NULL;
         assert_ok(tide_next(iterator, &entry))) {
        TideBytes copy = KEY("%.*s+", (int)entry->key.size, (const char *)entry->key.data);

        assert_ok(tide_transaction_put(transaction, copy, entry->value));
    }
    assert_ok(tide_transaction_commit(transaction, NULL));
    assert_refused(tide_next(iterator, &entry), TIDE_BAD_REQUEST, "has ended");
    tide_iterator_free(iterator);
    assert_string_equal(scan(client, tide_all(), NULL), "a=1 a+=1 b=2 b+=2 c=3 c+=3");
}

static void query_shows_a_committed_entry_again_after_a_rollback(void **state)
{
    TideClient *client = client_of(state);
    TideQuery all = {"n"};

    assert_ok(tide_index_create(client, "n", KEY("d/"), "n", false, NULL));
    put(client, "d/a", "{'n':1}");
    TideTransaction *transaction = begin(client, TIDE_SNAPSHOT);
    put_in(transaction, "d/b", "{'n':0.5}");
    put_in(transaction, "outside", "{'n':2}");
    uint64_t savepoint = tide_transaction_savepoint(transaction);
    put_in(transaction, "d/a", "{'n':1,'m':2}");
    assert_string_equal(query_in(transaction, all, NULL), "d/b={'n':0.5} d/a={'n':1,'m':2}");
    assert_ok(tide_transaction_rollback_to(transaction, savepoint));
    assert_string_equal(query_in(transaction, all, NULL), "d/b={'n':0.5} d/a={'n':1}");
    tide_transaction_rollback(transaction);
}

static void rollback_into_a_long_run_of_adds_finds_its_sum(void **state)
{
    TideTransaction *transaction = begin(client_of(state), TIDE_SNAPSHOT);
    uint64_t savepoints[200];

    for (size_t i = 0; i < COUNT_OF(savepoints); i++) {
        savepoints[i] = tide_transaction_savepoint(transaction);
        assert_ok(tide_transaction_add(transaction, KEY("n"), NULL, tide_int(1)));
    }
    assert_string_equal(get_in(transaction, "n"), "200");
    for (size_t i = COUNT_OF(savepoints) - 1; i > 50; i -= 7) {
        assert_ok(tide_transaction_rollback_to(transaction, savepoints[i]));
        assert_string_equal(get_in(transaction, "n"), text("%zu", i));
    }
    assert_ok(tide_transaction_commit(transaction, NULL));
    assert_string_equal(get(client_of(state), "n"), "52");
}

static void add_that_does_not_suit_its_key_fails_reads_and_the_commit(void **state)
{
    TideClient *client = client_of(state);
    uint64_t before = put(client, "word", "'text'");
    TideTransaction *transaction = begin(client, TIDE_SNAPSHOT);
    TideEntry *entry;

    put_in(transaction, "other", "1");
    assert_ok(tide_transaction_add(transaction, KEY("word"), NULL, tide_int(1)));
    assert_refused(tide_transaction_get(transaction, KEY("word"), &entry), TIDE_BAD_REQUEST, "");
    assert_refused(tide_transaction_commit(transaction, NULL), TIDE_BAD_REQUEST, "word");
    assert_int_equal(newest_commit(client), before);
}

static void largest_transaction_commits_and_takes_no_more(void **state)
{
    TideClient *client = client_of(state);
    TideTransaction *transaction = begin(client, TIDE_SNAPSHOT);
    uint64_t count;

    for (int i = 0; i < COMMIT_WRITES_MAX; i++) {
        assert_ok(tide_transaction_put(transaction, KEY("%d", i), tide_nil()));
    }
    assert_refused(tide_transaction_delete(transaction, KEY("0")), TIDE_TOO_LARGE, "split");
    assert_ok(tide_transaction_commit(transaction, NULL));
    assert_ok(tide_count(client, tide_all(), NULL, &count));
    assert_int_equal(count, COMMIT_WRITES_MAX);
}

static size_t pins_held(TideClient *client)
{
    return tide_items(call_for(client, "{'op':'readers'}", "readers")).count;
}

static uint64_t vacuum(TideClient *client, uint64_t to)
{
    return (uint64_t)integer_of(
        call_for(client, text("{'op':'vacuum','to':%" PRIu64 "}", to), "horizon"));
}

static void view_is_pinned_until_the_transaction_ends(void **state)
{
    TideClient *leader = cluster_leader()->client;
    uint64_t old = put(leader, "a", "1");
    TideTransaction *transaction = begin(leader, TIDE_SNAPSHOT);
    uint64_t new = put(leader, "a", "2");
    uint64_t view;

    (void)state;
    assert_true(vacuum(leader, new) <= old);
    assert_string_equal(get_in(transaction, "a"), "1");
    assert_ok(tide_transaction_commit(transaction, &view));
    assert_int_equal(view, old);
    AWAIT(pins_held(leader) == 0);
    AWAIT(vacuum(leader, new) == new);
    assert_refused(tide_begin(leader, TIDE_TRANSACTION(.view = tide_at(old)), &transaction),
                   TIDE_SNAPSHOT_TOO_OLD, "");
}

static void transaction_whose_pin_has_gone_goes_on_until_vacuum_passes_it(void **state)
{
    TideClient *leader = cluster_leader()->client;
    TideEntry *entry;
    TideValue reader;

    (void)state;
    put(leader, "a", "1");
    TideTransaction *transaction = begin(leader, TIDE_SNAPSHOT);
    uint64_t new = put(leader, "a", "2");
    TideItems readers = tide_items(call_for(leader, "{'op':'readers'}", "readers"));
    assert_true(tide_items_next(&readers, &reader));
    call_for(leader, text("{'op':'release','pin':%s}", json_text(tide_field(reader, "pin"))), "");
    assert_string_equal(get_in(transaction, "a"), "1");

    AWAIT(vacuum(leader, new) == new);
    assert_refused(tide_transaction_get(transaction, KEY("a"), &entry), TIDE_SNAPSHOT_TOO_OLD, "");
    put_in(transaction, "b", "1");
    assert_refused(tide_transaction_commit(transaction, NULL), TIDE_SNAPSHOT_TOO_OLD, "");
}

typedef struct Rival {
    TideClient *client;
    int wins;
    int runs;
} Rival;

static TideStatus lose_to_rival(TideTransaction *transaction, void *context)
{
    Rival *rival = context;

    if (rival->runs++ < rival->wins) {
        put(rival->client, "prize", "'rival'");
    }
    return tide_transaction_put(transaction, KEY("prize"), tide_string("mine"));
}

static TideStatus give_up(TideTransaction *transaction, void *runs)
{
    ++*(int *)runs;
    put_in(transaction, "abandoned", "1");
    return TIDE_OTHER_ERROR;
}

static void transact_reruns_after_a_conflict_and_nothing_else(void **state)
{
    TideClient *client = client_of(state);
    const TideTransactionOptions *thrice = TIDE_TRANSACTION(.attempts_max = 3);
    Rival strong = {client, .wins = 3};
    Rival weak = {client, .wins = 2};
    int runs = 0;

    assert_refused(tide_transact(client, thrice, lose_to_rival, &strong, NULL), TIDE_CONFLICT, "");
    assert_ok(tide_transact(client, thrice, lose_to_rival, &weak, NULL));
    assert_int_equal(tide_transact(client, NULL, give_up, &runs, NULL), TIDE_OTHER_ERROR);
    assert_true(strong.runs == 3 && weak.runs == 3 && runs == 1);
    assert_string_equal(scan(client, tide_all(), NULL), "prize='mine'");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cluster_test(transaction_whose_pin_has_gone_goes_on_until_vacuum_passes_it),
        cluster_test(view_is_pinned_until_the_transaction_ends),
        cluster_test(reverse_scan_with_no_bound_starts_at_the_last_own_write),
        cluster_test(copying_a_range_into_itself_ends),
        cluster_test(query_shows_a_committed_entry_again_after_a_rollback),
        cluster_test(rollback_into_a_long_run_of_adds_finds_its_sum),
        cluster_test(add_that_does_not_suit_its_key_fails_reads_and_the_commit),
        cluster_test(transact_reruns_after_a_conflict_and_nothing_else),
        cluster_test(largest_transaction_commits_and_takes_no_more),
    };

    return cluster_finish(cmocka_run_group_tests(tests, NULL, NULL));
}
