/* A bad argument gets an error that names it, and nothing is sent. */
#include "node/client/tests/cluster.h"
#include "node/client/tests/mock.h"
#include "wal/base/bounds.h"
#include "wal/base/memory.h"

#define assert_bad(call, words) assert_refused((call), TIDE_BAD_REQUEST, (words))

static const TideValue no_value;
static Mock *mock;
static TideClient *client;

static int connect_to_mock(void **state)
{
    static const char *const script[] = {"{'commit':1}"};

    (void)state;
    mock = mock_start(script, COUNT_OF(script));
    client = mock_connect(mock);
    return 0;
}

static int hang_up(void **state)
{
    (void)state;
    tide_close(client);
    mock_stop(mock);
    return 0;
}

static void assert_nothing_was_sent(void)
{
    put(client, "first", "1");
    assert_int_equal(mock->requests, 1);
}

static void bad_endpoints_are_named(void **state)
{
    static const char *const lists[][2] = {
        {"", "empty"},
        {" , ", "empty"},
        {"127.0.0.1", "\"127.0.0.1\" is not an endpoint"},
        {"127.0.0.1:99999", "is not an endpoint"},
        {"http://127.0.0.1:1", "is not an endpoint"},
    };
    TideClient *opened = client;
    Buffer many = {0};

    (void)state;
    for (size_t i = 0; i < COUNT_OF(lists); i++) {
        assert_bad(tide_open(TIDE_CLIENT(.endpoints = lists[i][0]), &opened), lists[i][1]);
        assert_null(opened);
    }
    for (int i = 0; i < 65; i++) {
        buffer_printf(&many, "%s,", mock->endpoint);
    }
    assert_bad(tide_open(TIDE_CLIENT(.endpoints = (char *)many.data), &opened), "list fewer");
    buffer_free(&many);
}

static void endpoint_with_no_node_is_named_and_leaves_no_doubt(void **state)
{
    const char *endpoint = text("127.0.0.1:%u", claim_port());
    TideClient *lonely;

    (void)state;
    assert_ok(tide_open(TIDE_CLIENT(.endpoints = endpoint, .timeout_ms = 50), &lonely));
    assert_refused(tide_put(lonely, KEY("a"), tide_nil(), NULL, NULL), TIDE_UNAVAILABLE, endpoint);
    tide_close(lonely);
}

static void null_is_refused_or_ignored(void **state)
{
    TideTransaction *transaction;
    TideIterator *iterator;
    const TideEntry *next;
    const TideChange *change;
    TideEntry *entry;
    TideFeed *feed;
    TideLock *lock;

    (void)state;
    assert_bad(tide_put(NULL, KEY("a"), tide_nil(), NULL, NULL), "\"client\" is NULL");
    assert_bad(tide_get_async(NULL, KEY("a"), NULL, NULL, NULL), "client");
    assert_bad(tide_drain(NULL), "client");
    assert_bad(tide_begin(NULL, NULL, &transaction), "client");
    assert_bad(tide_feed_open(NULL, tide_all(), NULL, &feed), "client");
    assert_bad(tide_lock_acquire(NULL, KEY("a"), 0, NULL, &lock), "client");
    assert_bad(tide_get(client, KEY("a"), NULL, NULL), "entry");
    assert_bad(tide_scan(client, tide_all(), NULL, NULL), "iterator");
    assert_bad(tide_node_status(client, NULL), "reply");
    assert_bad(tide_commit(client, NULL, NULL, NULL), "batch");
    assert_bad(tide_commit_async(client, NULL, NULL, NULL, NULL), "batch");
    assert_bad(tide_transact(client, NULL, NULL, NULL, NULL), "function");
    assert_bad(tide_next(NULL, &next), "iterator");
    assert_bad(tide_feed_next(feed, 0, &change), "feed");
    assert_bad(tide_transaction_get(transaction, KEY("a"), &entry), "transaction");
    assert_bad(tide_transaction_scan(transaction, tide_all(), NULL, &iterator), "transaction");
    assert_bad(tide_transaction_put(transaction, KEY("a"), tide_nil()), "transaction");
    assert_bad(tide_transaction_rollback_to(transaction, 1), "transaction");
    assert_bad(tide_transaction_commit(transaction, NULL), "transaction");
    assert_bad(tide_put(client, tide_bytes(NULL, 1), tide_nil(), NULL, NULL), "data is NULL");
    assert_bad(tide_put(client, KEY("a"), tide_encoded(NULL, 1), NULL, NULL), "data is NULL");

    assert_true(!transaction && !iterator && !next && !change && !entry && !feed && !lock);
    tide_transaction_rollback(NULL);
    tide_iterator_free(NULL);
    tide_entry_free(NULL);
    tide_feed_free(NULL);
    tide_batch_free(NULL);
    tide_packer_free(NULL);
    tide_close(NULL);
    assert_ok(tide_lock_release(NULL));
    assert_nothing_was_sent();
}

static void value_must_be_exactly_one(void **state)
{
    const TideValue values[] = {
        no_value,
        tide_encoded("\x01\x02", 2),
        tide_encoded("\x82\xa1k\x01", 4),
        tide_encoded("\xc1", 1),
        tide_encoded("\x01\xa5lease\x07", 8), /* it would pass for a further field */
    };
    TideBatch *batch = tide_batch_new();

    (void)state;
    for (size_t i = 0; i < COUNT_OF(values); i++) {
        assert_bad(tide_put(client, KEY("a"), values[i], NULL, NULL), "exactly one");
        assert_bad(tide_put_async(client, KEY("a"), values[i], NULL, NULL, NULL), "exactly one");
        assert_bad(tide_call(client, values[i], NULL, NULL), "\"op\"");
        tide_batch_clear(batch);
        tide_batch_put(batch, KEY("a"), values[i]);
        tide_batch_put(batch, KEY("b"), tide_nil());
        assert_bad(tide_commit(client, batch, NULL, NULL), "exactly one");
    }
    tide_batch_free(batch);
    assert_nothing_was_sent();
}

static void option_that_would_be_ignored_is_refused(void **state)
{
    const TideWriteOptions *conditional = TIDE_WRITE(.condition = tide_if_exists(true));
    TideTransaction *transaction;
    TideEntry *entry;

    (void)state;
    assert_bad(tide_get(client, KEY("a"), TIDE_READ(.view.commit = 5), &entry), "tide_at");
    assert_bad(tide_delete(client, KEY("a"), TIDE_WRITE(.lease = 1), NULL), "only a put");
    assert_bad(tide_delete(client, KEY("a"), TIDE_WRITE(.condition.operand = tide_int(1)), NULL),
               "condition");
    assert_bad(tide_delete_range(client, tide_all(), conditional, NULL), "no key");
    assert_bad(tide_delete_range(client, (TideRange){KEY("a"), KEY("b")}, NULL, NULL), "both");
    assert_bad(tide_begin(client, TIDE_TRANSACTION(.isolation = 7), &transaction), "isolation");
    assert_bad(tide_begin(client,
                          TIDE_TRANSACTION(.isolation = TIDE_READ_COMMITTED, .view = tide_at(1)),
                          &transaction),
               "fresh view");
    assert_nothing_was_sent();
}

static void options_of_another_release_are_taken_if_they_can_be(void **state)
{
    struct {
        TideWriteOptions known;
        uint64_t novel;
    } newer = {{.size = sizeof newer}, .novel = 1};
    const TideWriteOptions older = {.size = offsetof(TideWriteOptions, lease), .lease = 9};

    (void)state;
    assert_bad(tide_put(client, KEY("a"), tide_nil(), &(TideWriteOptions){0}, NULL), "sizeof");
    assert_bad(tide_put(client, KEY("a"), tide_nil(), &newer.known, NULL), "upgrade");
    newer.novel = 0;
    assert_ok(tide_put(client, KEY("a"), tide_nil(), &newer.known, NULL));
    assert_ok(tide_put(client, KEY("a"), tide_nil(), &older, NULL));
    assert_string_equal(mock_saw(mock, 1, "lease"), "absent");
}

static void bad_write_leaves_its_transaction_as_it_was(void **state)
{
    TideTransaction *transaction = begin(client, TIDE_READ_COMMITTED);
    void *zeros = memory_zeroed(REQUEST_BYTES_MAX, 1);
    TideValue huge = tide_binary(tide_bytes(zeros, REQUEST_BYTES_MAX));
    TideValue large = tide_binary(tide_bytes(zeros, VALUE_BYTES_MAX));
    TideBytes long_key = tide_bytes(zeros, KEY_BYTES_MAX + 1);

    (void)state;
    assert_refused(tide_put(client, KEY("a"), huge, NULL, NULL), TIDE_TOO_LARGE, "16 MiB");
    put_in(transaction, "a", "1");
    assert_refused(tide_transaction_put(transaction, KEY("a"), huge), TIDE_TOO_LARGE, "16 MiB");
    assert_refused(tide_transaction_put(transaction, KEY("a"), large), TIDE_TOO_LARGE, "limit");
    assert_refused(tide_transaction_delete(transaction, long_key), TIDE_TOO_LARGE, "4096");
    assert_bad(tide_transaction_put(transaction, KEY("a"), no_value), "exactly one");
    assert_bad(tide_transaction_put(transaction, KEY("a"), tide_string("\xff")), "UTF-8");
    assert_bad(tide_transaction_put(transaction, tide_text(""), tide_nil()), "empty");
    assert_bad(tide_transaction_put(transaction, tide_bytes(NULL, 1), tide_nil()), "NULL");
    assert_bad(tide_transaction_add(transaction, KEY("a"), NULL, tide_string("1")), "number");
    assert_bad(tide_transaction_add(transaction, KEY("a"), "b..c", tide_int(1)), "empty part");
    assert_bad(tide_transaction_patch(transaction, KEY("a"), tide_int(1), no_value), "");
    assert_bad(tide_transaction_patch(transaction, KEY("a"), no_value, json("[1]")), "");
    assert_bad(tide_transaction_require(transaction, KEY("a"), (TideCondition){9}), "condition");
    assert_refused(tide_transaction_rollback_to(transaction, 1), TIDE_NOT_FOUND, "savepoint");
    free(zeros);

    assert_string_equal(get_in(transaction, "a"), "1");
    assert_ok(tide_transaction_commit(transaction, NULL));
    assert_string_equal(mock_saw(mock, 0, "writes"),
                        "[{'op':'put','key':{'$base64':'YQ=='},'value':1}]");
    assert_string_equal(mock_saw(mock, 0, "if"), "absent");
}

#define mock_test(test) cmocka_unit_test_setup_teardown(test, connect_to_mock, hang_up)

int main(void)
{
    const struct CMUnitTest tests[] = {
        mock_test(bad_endpoints_are_named),
        mock_test(endpoint_with_no_node_is_named_and_leaves_no_doubt),
        mock_test(null_is_refused_or_ignored),
        mock_test(value_must_be_exactly_one),
        mock_test(option_that_would_be_ignored_is_refused),
        mock_test(options_of_another_release_are_taken_if_they_can_be),
        mock_test(bad_write_leaves_its_transaction_as_it_was),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
