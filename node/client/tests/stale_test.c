/* Feeds, lock waiters and named pins on a node that answers, but has fallen behind. */
#include "node/client/tests/mock.h"

#define NO_QUORUM "{'error':'unavailable','message':'no quorum'}"
#define BEHIND "{'error':'not_caught_up','message':'behind'}"
#define NO_NEWS "{'view':5,'commits':[]}"
#define NEWS "{'view':6,'commits':[{'commit':6,'entries':[{'key':'a','value':1}]}]}"
#define AT_OLD_PIN "{'view':3,'confirmed':false,'entry':{'key':'a','value':'old'}}"
#define AT_NEW_PIN "{'view':6,'confirmed':true,'entry':{'key':'a','value':'new'}}"

static Mock *stale_node(const char *changes)
{
    Mock *mock = MOCK(BEHIND);

    mock_answer(mock, "changes", changes);
    return mock;
}

static void make_current(Mock *mock)
{
    mock_answer(mock, "scan", "{'view':6,'entries':[]}");
    mock_answer(mock, "changes", NEWS);
}

/* With every endpoint connected, so that the first gets the first read. */
static TideClient *connect_to(Mock *const *mocks)
{
    TideClient *client = mock_connect_all(NULL, mocks);
    TideValue reply;

    assert_ok(tide_endpoint_list(client, PATIENCE_MS, &reply));
    tide_reply_free(reply);
    return client;
}

static TideFeed *open_feed(TideClient *client)
{
    TideFeed *feed;

    assert_ok(tide_feed_open(client, PREFIX("a"), &(uint64_t){5}, &feed));
    return feed;
}

static bool poll_gives_news(TideFeed *feed)
{
    const TideChange *change;

    assert_ok(tide_feed_next(feed, 0, &change));
    return change != NULL && change->commit == 6;
}

static void feed_leaves_stale_nodes_of_either_release(void **state)
{
    Mock *const *mocks = MOCKS(stale_node(NO_NEWS),
                               stale_node("{'view':5,'commits':[],'confirmed':false}"), MOCK("{}"));

    (void)state;
    make_current(mocks[2]);
    for (size_t first = 0; first < 2; first++) {
        TideClient *client = connect_to(mocks + first);
        TideFeed *feed = open_feed(client);

        AWAIT(poll_gives_news(feed));
        assert_true(tide_feed_confirmed(feed));
        assert_string_not_equal(mock_saw(mocks[first], 0, "prefix"), "absent");
        tide_feed_free(feed);
        tide_close(client);
    }
    mock_finish(NULL, mocks);
}

static void confirmed_reply_needs_no_check(void **state)
{
    Mock *const *mocks = MOCKS(stale_node("{'view':5,'commits':[],'confirmed':true}"));
    TideClient *client = connect_to(mocks);
    TideFeed *feed = open_feed(client);

    (void)state;
    assert_false(poll_gives_news(feed));
    assert_true(tide_feed_confirmed(feed));
    assert_int_equal(mocks[0]->requests, 0);
    tide_feed_free(feed);
    mock_finish(client, mocks);
}

static void feed_with_no_current_node_says_so_until_it_has_one(void **state)
{
    Mock *const *mocks = MOCKS(stale_node(NO_NEWS), stale_node(NO_NEWS));
    TideClient *client = connect_to(mocks);
    TideFeed *feed = open_feed(client);

    (void)state;
    assert_false(poll_gives_news(feed));
    assert_false(tide_feed_confirmed(feed));
    mock_answer(mocks[1], "scan", "{'view':5,'entries':[]}");
    AWAIT(!poll_gives_news(feed) && tide_feed_confirmed(feed));
    make_current(mocks[1]);
    AWAIT(poll_gives_news(feed));
    tide_feed_free(feed);
    mock_finish(client, mocks);
}

static void lock_waiter_leaves_a_stale_node(void **state)
{
    Mock *const *mocks = MOCKS(MOCK("{'view':5,'entry':{'key':'a','value':1}}", BEHIND),
                               MOCK("{'view':6,'entry':null}"));
    TideLock *lock;

    (void)state;
    mocks[0]->status = "{'cluster':'mock','id':2,'leader':1,'term':1}";
    mock_answer(mocks[0], "changes", NO_NEWS);
    make_current(mocks[1]);
    mock_answer(mocks[1], "lease_grant", "{'lease':7,'commit':7}");
    mock_answer(mocks[1], "put", "{'commit':8}");
    mock_answer(mocks[1], "lease_revoke", "{'commit':9}");

    TideClient *client = connect_to(mocks);
    assert_ok(
        tide_lock_acquire(client, KEY("a"), PATIENCE_MS, TIDE_LOCK(.ttl_ms = 3600000), &lock));
    /* Else it sat out its whole wait, and found the lock free with its last look. */
    assert_true(mocks[1]->rules[0].requests > 0);
    assert_ok(tide_lock_release(lock));
    mock_finish(client, mocks);
}

static void assert_pinned_value(TideClient *client, const char *value, bool expected)
{
    bool confirmed = !expected;
    TideEntry *entry;

    assert_ok(tide_get(client, KEY("a"),
                       TIDE_READ(.view = tide_pinned("p"), .confirmed = &confirmed), &entry));
    assert_json(entry->value, value);
    assert_int_equal(confirmed, expected);
    tide_entry_free(entry);
}

static void unconfirmed_pin_is_asked_of_the_other_endpoints(void **state)
{
    Mock *const *mocks = MOCKS(MOCK(AT_OLD_PIN), MOCK(NO_QUORUM), MOCK(AT_NEW_PIN));
    TideClient *client = connect_to(mocks);

    (void)state;
    assert_pinned_value(client, "'new'", true);
    mock_finish(client, mocks);
}

static void pin_that_no_endpoint_confirms_is_served_as_unconfirmed(void **state)
{
    Mock *const *mocks = MOCKS(MOCK(AT_OLD_PIN), MOCK(NO_QUORUM), MOCK(MOCK_HANGS_UP));
    TideClient *client = connect_to(mocks);

    (void)state;
    assert_pinned_value(client, "'old'", false);
    for (size_t i = 0; i < 3; i++) {
        assert_int_equal(mocks[i]->requests, 1);
    }
    mock_finish(client, mocks);
}

static void pin_that_a_current_node_has_dropped_is_not_served(void **state)
{
    Mock *const *mocks = MOCKS(MOCK(AT_OLD_PIN), MOCK("{'error':'not_found','message':'no pin'}"));
    TideClient *client = connect_to(mocks);
    TideEntry *entry;

    (void)state;
    assert_refused(tide_get(client, KEY("a"), TIDE_READ(.view = tide_pinned("p")), &entry),
                   TIDE_NOT_FOUND, "no pin");
    mock_finish(client, mocks);
}

static void transaction_resolves_a_name_before_it_pins_the_view(void **state)
{
    Mock *const *mocks = MOCKS(MOCK("{'view':3,'confirmed':false}", "{'view':3,'pin':1}", "{}"));
    TideClient *client = connect_to(mocks);
    TideTransaction *transaction;
    bool confirmed = true;

    (void)state;
    assert_ok(tide_begin(
        client, TIDE_TRANSACTION(.view = tide_pinned("p"), .confirmed = &confirmed), &transaction));
    assert_false(confirmed);
    assert_string_equal(mock_saw(mocks[0], 1, "op"), "'begin'");
    assert_string_equal(mock_saw(mocks[0], 1, "at"), "3");
    tide_transaction_rollback(transaction);
    mock_finish(client, mocks);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(feed_leaves_stale_nodes_of_either_release),
        cmocka_unit_test(confirmed_reply_needs_no_check),
        cmocka_unit_test(feed_with_no_current_node_says_so_until_it_has_one),
        cmocka_unit_test(lock_waiter_leaves_a_stale_node),
        cmocka_unit_test(unconfirmed_pin_is_asked_of_the_other_endpoints),
        cmocka_unit_test(pin_that_no_endpoint_confirms_is_served_as_unconfirmed),
        cmocka_unit_test(pin_that_a_current_node_has_dropped_is_not_served),
        cmocka_unit_test(transaction_resolves_a_name_before_it_pins_the_view),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
