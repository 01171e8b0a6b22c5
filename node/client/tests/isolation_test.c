/* The anomalies of Martin Kleppmann's Hermitage, and first-committer-wins. Transactions 1, 2 and 3
 * each talk to a node of their own. */
#include "node/client/tests/cluster.h"

#define TRANSACTIONS_MAX 3

/* A step is a transaction's digit and one of:
 *
 *     x=11   put             x?10   a get, and what it gives
 *     +10    add to all      *TEXT  a scan, and what it gives, with commas for spaces
 *     -20    delete those equal to that
 *     c      commits         a      rolls back
 *     !      is refused      s      is refused only if it is serializable
 *
 * A transaction begins at its first step. The data starts as x=10 y=20. */
typedef struct Story {
    const char *name;
    const char *steps;
    const char *end;
    const char *serializable_end; /* if it differs */
} Story;

static const Story anomalies[] = {
    {"dirty write", "1x=11 2x=12 1y=21 1c 2y=22 2!", "x=11 y=21"},
    {"aborted read", "1x=101 2x?10 1a 2x?10 2c", "x=10 y=20"},
    {"intermediate read", "1x=101 2x?10 1x=11 1c 2x?10 2c", "x=11 y=20"},
    {"circular flow", "1x=11 2y=22 1y?20 2x?10 1c 2s", "x=11 y=22", "x=11 y=20"},
    {"vanishing transaction", "1x=11 1y=19 2x=12 1c 3x?11 2y=18 2! 3y?19 3c", "x=11 y=19"},
    {"phantom", "1*x=10,y=20 2z=30 2c 1*x=10,y=20 1c", "x=10 y=20 z=30"},
    {"predicate write", "1+10 2-20 1c 2!", "x=20 y=30"},
    {"lost update", "1x?10 2x?10 1x=11 2x=11 1c 2!", "x=11 y=20"},
    {"read skew", "1x?10 2x=12 2y=18 2c 1y?20 1c", "x=12 y=18"},
    {"write skew", "1x?10 1y?20 2x?10 2y?20 1x=11 2y=21 1c 2s", "x=11 y=21", "x=11 y=20"},
    {"skew on a predicate", "1*x=10,y=20 2*x=10,y=20 1z=30 2w=42 1c 2s", "w=42 x=10 y=20 z=30",
     "x=10 y=20 z=30"},
    {"read-only anomaly", "1x?10 1y?20 2y=25 2c 3x?10 3y?25 3c 1x=0 1s", "x=0 y=25", "x=10 y=25"},
};

static const Story read_committed_stories[] = {
    {"no dirty write", "1x=11 2x=12 1y=21 1c 2y=22 2c", "x=12 y=22"},
    {"no aborted read", "1x=101 2x?10 1a 2x?10 2c", "x=10 y=20"},
    {"no intermediate read", "1x=101 2x?10 1x=11 1c 2x?11 2c", "x=11 y=20"},
    {"no circular flow", "1x=11 2y=22 1y?20 2x?10 1c 2c", "x=11 y=22"},
    {"phantom", "1*x=10,y=20 2z=30 2c 1*x=10,y=20,z=30 1c", "x=10 y=20 z=30"},
    {"lost update", "1x?10 2x?10 1x=11 2x=11 1c 2c", "x=11 y=20"},
    {"read skew", "1x?10 2x=12 2y=18 2c 1y?18 1c", "x=12 y=18"},
};

static void write_by_predicate(TideTransaction *transaction, char kind, int64_t number)
{
    TideIterator *iterator;
    const TideEntry *entry;

    assert_ok(tide_transaction_scan(transaction, tide_all(), NULL, &iterator));
    for (assert_ok(tide_next(iterator, &entry)); entry != NULL;
         assert_ok(tide_next(iterator, &entry))) {
        int64_t value = integer_of(entry->value);

        if (kind == '+') {
            assert_ok(tide_transaction_put(transaction, entry->key, tide_int(value + number)));
        } else if (value == number) {
            assert_ok(tide_transaction_delete(transaction, entry->key));
        }
    }
    tide_iterator_free(iterator);
}

static void end(TideTransaction *transaction, char how, TideIsolation isolation)
{
    if (how == 'a') {
        tide_transaction_rollback(transaction);
    } else if (how == '!' || (how == 's' && isolation == TIDE_SERIALIZABLE)) {
        assert_refused(tide_transaction_commit(transaction, NULL), TIDE_CONFLICT, "");
    } else {
        assert_ok(tide_transaction_commit(transaction, NULL));
    }
}

static void act(TideTransaction *transaction, char *step)
{
    if (step[0] == '*') {
        for (char *comma; (comma = strchr(step, ',')) != NULL;) {
            *comma = ' ';
        }
        assert_string_equal(scan_in(transaction, tide_all(), NULL), step + 1);
    } else if (step[0] == '+' || step[0] == '-') {
        write_by_predicate(transaction, step[0], integer_of(json(step + 1)));
    } else if (step[1] == '=') {
        put_in(transaction, text("%c", step[0]), step + 2);
    } else {
        assert_string_equal(get_in(transaction, text("%c", step[0])), step + 2);
    }
}

static void start_afresh(Cluster *cluster)
{
    TideBatch *batch = tide_batch_new();

    tide_batch_delete_range(batch, tide_all());
    tide_batch_put(batch, KEY("x"), tide_int(10));
    tide_batch_put(batch, KEY("y"), tide_int(20));
    assert_ok(tide_commit(cluster->client, batch, NULL, NULL));
    tide_batch_free(batch);
}

static void play(Cluster *cluster, const Story *story, TideIsolation isolation, size_t first_node)
{
    TideTransaction *transactions[TRANSACTIONS_MAX] = {0};
    char steps[128];
    char *rest = steps;

    snprintf(steps, sizeof steps, "%s", story->steps);
    start_afresh(cluster);
    for (char *step; (step = strsep(&rest, " ")) != NULL;) {
        size_t who = (size_t)(step[0] - '1');

        if (transactions[who] == NULL) {
            transactions[who] =
                begin(cluster->nodes[(first_node + who) % NODE_COUNT].client, isolation);
        }
        if (step[2] == '\0') {
            end(transactions[who], step[1], isolation);
        } else {
            act(transactions[who], step + 1);
        }
    }
    bool differs = isolation == TIDE_SERIALIZABLE && story->serializable_end != NULL;
    assert_string_equal(scan(cluster->client, tide_all(), NULL),
                        differs ? story->serializable_end : story->end);
}

/* Each transaction has its turn on the leader. */
static void play_all(Cluster *cluster, const Story *stories, size_t count, TideIsolation isolation)
{
    for (size_t i = 0; i < count; i++) {
        print_message("%s\n", stories[i].name);
        for (size_t first_node = 0; first_node < NODE_COUNT; first_node++) {
            play(cluster, &stories[i], isolation, first_node);
        }
    }
}

static void snapshot_allows_only_write_skew(void **state)
{
    play_all(*state, anomalies, COUNT_OF(anomalies), TIDE_SNAPSHOT);
}

static void serializable_allows_no_anomaly(void **state)
{
    play_all(*state, anomalies, COUNT_OF(anomalies), TIDE_SERIALIZABLE);
}

static void read_committed_sees_each_commit_and_nothing_else(void **state)
{
    play_all(*state, read_committed_stories, COUNT_OF(read_committed_stories), TIDE_READ_COMMITTED);
}

typedef enum Change {
    CHANGE_PUT,
    CHANGE_ADD,
    CHANGE_PATCH,
    CHANGE_DELETE,
    CHANGE_DELETE_RANGE,
    CHANGE_COUNT,
} Change;

static TideStatus make_change(TideTransaction *transaction, Change change)
{
    switch (change) {
    case CHANGE_PUT:
        return tide_transaction_put(transaction, KEY("k/1"), json("{'n':5}"));
    case CHANGE_ADD:
        return tide_transaction_add(transaction, KEY("k/1"), "n", tide_int(1));
    case CHANGE_PATCH:
        return tide_transaction_patch(transaction, KEY("k/1"), json("{'m':1}"), (TideValue){0});
    case CHANGE_DELETE:
        return tide_transaction_delete(transaction, KEY("k/1"));
    default:
        return tide_transaction_delete_range(transaction, PREFIX("k/"));
    }
}

static void race(Cluster *cluster, TideIsolation isolation, Change first, Change second,
                 bool loser_began_earlier)
{
    TideTransaction *earlier = begin(cluster->nodes[first % NODE_COUNT].client, isolation);
    TideTransaction *later = begin(cluster->nodes[(first + 1) % NODE_COUNT].client, isolation);
    TideTransaction *winner = loser_began_earlier ? later : earlier;
    TideTransaction *loser = loser_began_earlier ? earlier : later;
    uint64_t commit;

    assert_ok(make_change(loser, second));
    put_in(loser, "loser", "true");
    assert_ok(make_change(winner, first));
    assert_ok(tide_transaction_commit(winner, &commit));
    assert_refused(tide_transaction_commit(loser, NULL), TIDE_CONFLICT, "k/1");
    assert_int_equal(tide_last_error()->key.size, 3);
    assert_memory_equal(tide_last_error()->key.data, "k/1", 3);
    assert_int_equal(newest_commit(cluster->client), commit);
}

static void first_committer_wins_every_pairing(void **state)
{
    Cluster *cluster = *state;

    for (unsigned variant = 0; variant < 4; variant++) {
        TideIsolation isolation = variant < 2 ? TIDE_SNAPSHOT : TIDE_SERIALIZABLE;

        for (Change first = 0; first < CHANGE_COUNT; first++) {
            for (Change second = 0; second < CHANGE_COUNT; second++) {
                put(cluster->client, "k/1", "{'n':1}");
                race(cluster, isolation, first, second, variant % 2);
                /* Deleting an absent key changes nothing, so it cannot win. */
                if (first < CHANGE_DELETE) {
                    assert_ok(tide_delete(cluster->client, KEY("k/1"), NULL, NULL));
                    race(cluster, isolation, first, second, variant % 2);
                }
            }
        }
    }
    assert_string_equal(get(cluster->client, "loser"), "absent");
}

static void get_for_update_guards_a_key_at_every_level(void **state)
{
    Cluster *cluster = *state;

    for (TideIsolation isolation = 0; isolation <= TIDE_READ_COMMITTED; isolation++) {
        for (unsigned variant = 0; variant < 4; variant++) {
            const char *guarded = variant % 2 ? "x" : "absent";
            bool is_changed = variant >= 2;
            TideEntry *entry;

            start_afresh(cluster);
            TideTransaction *transaction = begin(cluster->nodes[0].client, isolation);
            assert_ok(tide_transaction_get_for_update(transaction, tide_text(guarded), &entry));
            tide_entry_free(entry);
            put_in(transaction, "y", "21");
            put(cluster->client, is_changed ? guarded : "other", "1");
            assert_refused(tide_transaction_commit(transaction, NULL),
                           is_changed ? TIDE_CONFLICT : TIDE_OK, guarded);
        }
    }
}

static void read_committed_adds_to_the_newest_value(void **state)
{
    Cluster *cluster = *state;
    TideTransaction *transaction = begin(cluster->client, TIDE_READ_COMMITTED);

    assert_ok(tide_transaction_add(transaction, KEY("n"), NULL, tide_int(1)));
    assert_string_equal(get_in(transaction, "n"), "1");
    put(cluster->client, "n", "10");
    assert_string_equal(get_in(transaction, "n"), "11");
    put(cluster->client, "n", "20");
    assert_string_equal(scan_in(transaction, tide_all(), NULL), "n=21");
    put(cluster->client, "n", "30");
    assert_ok(tide_transaction_commit(transaction, NULL));
    assert_string_equal(get(cluster->client, "n"), "31");
}

static void read_committed_is_refused_by_a_condition_or_a_unique_index(void **state)
{
    TideClient *client = client_of(state);
    TideTransaction *conditional = begin(client, TIDE_READ_COMMITTED);
    TideTransaction *duplicate = begin(client, TIDE_READ_COMMITTED);
    TideEntry *entry;

    assert_ok(tide_index_create(client, "mail", KEY("u/"), "mail", true, NULL));
    assert_ok(tide_transaction_get_for_update(conditional, KEY("steady"), &entry));
    assert_ok(tide_transaction_require(conditional, KEY("u/1"), tide_if_exists(false)));
    put_in(conditional, "a", "1");
    put_in(duplicate, "u/2", "{'mail':'m'}");
    put(client, "u/1", "{'mail':'m'}");
    assert_refused(tide_transaction_commit(conditional, NULL), TIDE_CONDITION_FAILED, "u/1");
    assert_refused(tide_transaction_commit(duplicate, NULL), TIDE_UNIQUE_VIOLATION, "mail");
    assert_string_equal(scan(client, tide_all(), NULL), "u/1={'mail':'m'}");
}

/* Whether a transaction that read the first entry of d/2 to d/8 conflicts with a new d/N. */
static bool first_entry_guards(TideClient *client, bool by_query, bool reverse, int intruder)
{
    const TideReadOptions *first = TIDE_READ(.limit = 1, .reverse = reverse, .keys_only = true);
    TideTransaction *transaction = begin(client, TIDE_SERIALIZABLE);
    TideQuery values = {"n", .from = tide_int(2), .to = tide_int(9)};

    assert_string_equal(by_query ? query_in(transaction, values, first)
                                 : scan_in(transaction, BETWEEN("d/2", "d/9"), first),
                        reverse ? "d/6" : "d/4");
    put_in(transaction, "seen", "true");
    put(client, text("d/%d+", intruder), text("{'n':%d}", intruder));

    TideStatus status = tide_transaction_commit(transaction, NULL);
    assert_true(status == TIDE_OK || status == TIDE_CONFLICT);
    assert_ok(tide_delete(client, KEY("d/%d+", intruder), NULL, NULL));
    return status == TIDE_CONFLICT;
}

static void serializable_guards_as_far_as_a_scan_or_a_query_came(void **state)
{
    TideClient *client = client_of(state);

    assert_ok(tide_index_create(client, "n", KEY("d/"), "n", false, NULL));
    put(client, "d/4", "{'n':4}");
    put(client, "d/6", "{'n':6}");
    for (int n = 1; n <= 9; n++) {
        assert_int_equal(first_entry_guards(client, false, false, n), n >= 2 && n < 4);
        assert_int_equal(first_entry_guards(client, true, false, n), n >= 2 && n <= 4);
        assert_int_equal(first_entry_guards(client, false, true, n), n >= 6 && n < 9);
        assert_int_equal(first_entry_guards(client, true, true, n), n >= 6 && n < 9);
    }
}

static void serializable_guards_a_query_that_found_nothing(void **state)
{
    TideClient *client = client_of(state);
    const TideQuery queries[] = {{"n", .equals = tide_int(7)}, {"n", .from = tide_int(5)}};

    assert_ok(tide_index_create(client, "n", KEY("d/"), "n", false, NULL));
    for (size_t i = 0; i < COUNT_OF(queries); i++) {
        put(client, "d/1", "{'n':1}");

        TideTransaction *transaction = begin(client, TIDE_SERIALIZABLE);
        assert_string_equal(query_in(transaction, queries[i], NULL), "");
        put_in(transaction, "seen", "false");
        put(client, "d/1", "{'n':7}");
        assert_refused(tide_transaction_commit(transaction, NULL), TIDE_CONFLICT, "d/1");
    }
}

static void rolling_back_to_a_savepoint_keeps_the_reads(void **state)
{
    TideClient *client = client_of(state);
    TideTransaction *transaction = begin(client, TIDE_SERIALIZABLE);
    uint64_t savepoint = tide_transaction_savepoint(transaction);

    assert_string_equal(get_in(transaction, "read"), "absent");
    assert_ok(tide_transaction_rollback_to(transaction, savepoint));
    put_in(transaction, "written", "1");
    put(client, "read", "1");
    assert_refused(tide_transaction_commit(transaction, NULL), TIDE_CONFLICT, "read");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cluster_test(snapshot_allows_only_write_skew),
        cluster_test(serializable_allows_no_anomaly),
        cluster_test(read_committed_sees_each_commit_and_nothing_else),
        cluster_test(first_committer_wins_every_pairing),
        cluster_test(get_for_update_guards_a_key_at_every_level),
        cluster_test(read_committed_adds_to_the_newest_value),
        cluster_test(read_committed_is_refused_by_a_condition_or_a_unique_index),
        cluster_test(serializable_guards_as_far_as_a_scan_or_a_query_came),
        cluster_test(serializable_guards_a_query_that_found_nothing),
        cluster_test(rolling_back_to_a_savepoint_keeps_the_reads),
    };

    return cluster_finish(cmocka_run_group_tests(tests, NULL, NULL));
}
