/* What the library makes of bad, missing and doubtful replies. */
#include "node/client/tests/mock.h"

#define GOOD_GET "{'view':7,'entry':{'key':'a','value':1,'commit':7},'from_a_later_release':[1]}"
#define REFUSAL(error) "{'error':'" error "','message':'the mock says no'}"
#define SHORT_MS 100

static void hang_up(TideClient *client, Mock *mock)
{
    tide_close(client);
    mock_stop(mock);
}

static void malformed_reply_is_dropped_and_the_read_repeated(void **state)
{
    static const char *const replies[] = {
        MOCK_RAW(""),
        MOCK_RAW("c1"),
        MOCK_RAW("81a476696577"),                   /* cut short */
        MOCK_RAW("dfffffffff"),                     /* four billion fields */
        MOCK_RAW("82a47669657701a5656e747279c000"), /* a byte after the map */
        MOCK_RAW("810101"),                         /* a number as a name */
        MOCK_HANGS_UP,
        "[]",
        "{}",
        "{'view':1}",
        "{'entry':null}",
        "{'view':-1,'entry':null}",
        "{'view':1,'entry':5}",
        "{'view':1,'entry':{'value':1}}",
        "{'view':1,'entry':{'key':'a'}}",
        "{'view':1,'entry':{'key':'a','value':2,'commit':'one'}}",
        "{'error':5}",
    };

    (void)state;
    for (size_t i = 0; i < COUNT_OF(replies); i++) {
        Mock *mock = MOCK(replies[i], GOOD_GET);
        TideClient *client = mock_connect(mock);

        assert_string_equal(get(client, "a"), "1");
        assert_int_equal(mock->requests, 2);
        hang_up(client, mock);
    }
}

static void write_is_repeated_under_the_same_number(void **state)
{
    Mock *mock = MOCK(MOCK_HANGS_UP, REFUSAL("unknown_outcome"), REFUSAL("unavailable"),
                      REFUSAL("overloaded"), "{'commit':'nine'}", "{'commit':9}", "{'commit':10}");
    TideClient *client = mock_connect(mock);

    (void)state;
    assert_int_equal(put(client, "a", "1"), 9);
    assert_int_equal(put(client, "a", "2"), 10);
    assert_string_not_equal(mock_saw(mock, 0, "session"), "absent");
    for (size_t i = 0; i < 7; i++) {
        assert_string_equal(mock_saw(mock, i, "session"), mock_saw(mock, 0, "session"));
        assert_string_equal(mock_saw(mock, i, "cluster"), "'mock'");
        assert_string_equal(mock_saw(mock, i, "seq"), i < 6 ? "1" : "2");
        assert_string_equal(mock_saw(mock, i, "done"), i < 6 ? "0" : "1");
    }
    hang_up(client, mock);
}

static void unanswered_write_is_not_called_done(void **state)
{
    Mock *mock = MOCK(MOCK_IS_SILENT, "{'commit':1}");
    TideClient *client = mock_connect(mock);

    (void)state;
    assert_ok(tide_put_async(client, KEY("a"), tide_nil(), NULL, NULL, NULL));
    put(client, "b", "1");
    put(client, "c", "1");
    assert_string_equal(mock_saw(mock, 2, "seq"), "3");
    assert_string_equal(mock_saw(mock, 2, "done"), "0");
    hang_up(client, mock);
}

static void doubt_outlasts_refusals_that_speak_only_of_their_attempt(void **state)
{
    static const struct {
        const char *reply;
        TideStatus status;
    } cases[] = {
        {REFUSAL("forbidden"), TIDE_UNKNOWN_OUTCOME},
        {REFUSAL("unauthorized"), TIDE_UNKNOWN_OUTCOME},
        {REFUSAL("of_a_later_release"), TIDE_UNKNOWN_OUTCOME},
        {"{'error':'bad_request','message':'says no','cluster':'other'}", TIDE_UNKNOWN_OUTCOME},
        {REFUSAL("conflict"), TIDE_CONFLICT},
    };

    (void)state;
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        Mock *mock = MOCK(MOCK_HANGS_UP, cases[i].reply);
        TideClient *client = mock_connect(mock);

        assert_refused(tide_put(client, KEY("a"), tide_nil(), NULL, NULL), cases[i].status,
                       "says no");
        hang_up(client, mock);
    }
}

/* Runs a put out of time, with more of it each round until the mock has seen `requests`. */
static TideStatus put_too_briefly(const char *first, const char *rest, size_t requests)
{
    for (Millis timeout_ms = SHORT_MS;; timeout_ms *= 2) {
        Mock *mock = MOCK(first, rest);
        TideClient *client = mock_connect(mock);
        TideStatus status =
            tide_put(client, KEY("a"), tide_nil(), TIDE_WRITE(.timeout_ms = timeout_ms), NULL);
        bool was_reached = mock->requests >= requests;

        hang_up(client, mock);
        if (was_reached) {
            return status;
        }
        assert_true(timeout_ms < PATIENCE_MS);
    }
}

static void write_that_runs_out_of_time_in_doubt_says_so(void **state)
{
    (void)state;
    assert_refused(put_too_briefly(MOCK_IS_SILENT, MOCK_IS_SILENT, 1), TIDE_UNKNOWN_OUTCOME,
                   "may yet");
    assert_refused(put_too_briefly(MOCK_HANGS_UP, REFUSAL("unavailable"), 2), TIDE_UNKNOWN_OUTCOME,
                   "may yet");
}

static void unknown_operation_is_never_sent_twice(void **state)
{
    Mock *mock = MOCK(MOCK_HANGS_UP, "{}");
    TideClient *client = mock_connect(mock);

    (void)state;
    assert_refused(tide_call(client, json("{'op':'novel'}"), NULL, NULL), TIDE_UNKNOWN_OUTCOME, "");
    assert_int_equal(mock->requests, 1);
    hang_up(client, mock);
}

static void transfer_of_unknown_outcome_stays_unknown(void **state)
{
    Mock *mock = MOCK(REFUSAL("unknown_outcome"), REFUSAL("unavailable"));
    TideClient *client = mock_connect(mock);

    (void)state;
    assert_refused(tide_call(client, json("{'op':'transfer'}"), NULL, NULL), TIDE_UNKNOWN_OUTCOME,
                   "may yet");
    assert_int_equal(mock->requests, 1);
    hang_up(client, mock);
}

static void error_is_handed_on_whole(void **state)
{
    Mock *mock = MOCK("{'error':'novel','message':'news','key':'k','extra':5}", "{'error':'ok'}");
    TideClient *client = mock_connect(mock);

    (void)state;
    assert_refused(tide_delete(client, KEY("k"), NULL, NULL), TIDE_OTHER_ERROR, "news");
    assert_int_equal(tide_last_error()->key.size, 1);
    assert_json(tide_field(tide_last_error()->reply, "extra"), "5");
    assert_refused(tide_delete(client, KEY("k"), NULL, NULL), TIDE_OTHER_ERROR, "");
    hang_up(client, mock);
}

static void lease_or_pin_that_a_reply_lacks_is_asked_for_again(void **state)
{
    Mock *mock =
        MOCK("{'commit':4}", "{'commit':4,'lease':4}", "{'view':3}", "{'view':4,'pin':8}", "{}");
    TideClient *client = mock_connect(mock);
    uint64_t lease;

    (void)state;
    assert_ok(tide_lease_grant(client, 1000, &lease));
    assert_int_equal(lease, 4);

    TideTransaction *transaction = begin(client, TIDE_SNAPSHOT);
    assert_int_equal(tide_transaction_view(transaction), 4);
    tide_transaction_rollback(transaction);
    AWAIT(mock->requests == 5);
    assert_string_equal(mock_saw(mock, 4, "op"), "'release'");
    assert_string_equal(mock_saw(mock, 4, "pin"), "8");
    hang_up(client, mock);
}

static void pin_is_released_after_its_connection_was_lost(void **state)
{
    Mock *mock = MOCK("{'view':7,'pin':8}", MOCK_HANGS_UP, GOOD_GET, "{}");
    TideClient *client = mock_connect(mock);
    TideTransaction *transaction = begin(client, TIDE_SNAPSHOT);

    (void)state;
    assert_string_equal(get_in(transaction, "a"), "1");
    assert_string_equal(mock_saw(mock, 1, "pin"), "8");
    assert_string_equal(mock_saw(mock, 2, "at"), "7");
    tide_transaction_rollback(transaction);
    AWAIT(mock->requests == 4);
    assert_string_equal(mock_saw(mock, 3, "op"), "'release'");
    assert_string_equal(mock_saw(mock, 3, "pin"), "8");
    hang_up(client, mock);
}

static void bad_page_fails_a_scan_that_can_then_go_on(void **state)
{
    static const char *const pages[] = {
        "{'view':1}",
        "{'view':1,'entries':{}}",
        "{'view':2,'entries':[{'key':'x'}]}",
        "{'view':1,'entries':[],'cursor':'c'}",
    };

    (void)state;
    for (size_t i = 0; i < COUNT_OF(pages); i++) {
        Mock *mock = MOCK("{'view':1,'entries':[{'key':'a'}],'cursor':'c'}", pages[i],
                          "{'view':1,'entries':[{'key':'b'}]}");
        TideClient *client = mock_connect(mock);
        TideIterator *iterator;
        const TideEntry *entry;

        assert_ok(tide_scan(client, tide_all(), NULL, &iterator));
        assert_ok(tide_next(iterator, &entry));
        assert_refused(tide_next(iterator, &entry), TIDE_UNAVAILABLE, "malformed");
        assert_null(entry);
        assert_string_equal(listed(iterator), "b");
        assert_string_equal(mock_saw(mock, 2, "cursor"), "'c'");
        hang_up(client, mock);
    }
}

static void bad_page_leaves_no_gap_in_a_feed(void **state)
{
    static const char *const pages[] = {
        "{'view':9}",
        "{'view':9,'commits':[5]}",
        "{'view':9,'commits':[{'commit':5,'entries':[{'key':'repeat'}]}]}",
        "{'view':9,'commits':[{'commit':6,'entries':[7]}]}",
    };

    (void)state;
    for (size_t i = 0; i < COUNT_OF(pages); i++) {
        Mock *mock = MOCK(pages[i], "{'view':9,'commits':[{'commit':6,'entries':[{'key':'a'}]}]}");
        TideClient *client = mock_connect(mock);
        const TideChange *change;
        TideFeed *feed;

        assert_ok(tide_feed_open(client, tide_all(), &(uint64_t){5}, &feed));
        assert_refused(tide_feed_next(feed, 0, &change), TIDE_UNAVAILABLE, "malformed");
        assert_ok(tide_feed_next(feed, 0, &change));
        assert_int_equal(change->commit, 6);
        assert_string_equal(mock_saw(mock, 1, "after"), "5");
        tide_feed_free(feed);
        hang_up(client, mock);
    }
}

static void replaced_cluster_is_refused(void **state)
{
    Mock *mock = MOCK(GOOD_GET, MOCK_HANGS_UP, GOOD_GET);
    TideClient *client = mock_connect(mock);
    TideEntry *entry;

    (void)state;
    assert_string_equal(get(client, "a"), "1");
    mock->status = "{'cluster':'restored','id':1,'leader':1,'term':1}";
    assert_refused(tide_get(client, KEY("a"), NULL, &entry), TIDE_BAD_REQUEST, "replaced");
    hang_up(client, mock);
}

static void silent_node_is_left_for_another(void **state)
{
    Mock *silent = MOCK(GOOD_GET, MOCK_IS_SILENT);
    Mock *other = MOCK(GOOD_GET);
    const char *both = text("%s, tcp://%s", silent->endpoint, other->endpoint);
    TideClient *client;

    (void)state;
    assert_ok(tide_open(TIDE_CLIENT(.endpoints = both, .timeout_ms = PATIENCE_MS), &client));
    assert_string_equal(get(client, "a"), "1");
    silent->status = MOCK_IS_SILENT;
    assert_string_equal(get(client, "a"), "1");
    assert_true(other->requests > 0);
    hang_up(client, silent);
    mock_stop(other);
}

static void idle_client_dials_again_for_its_next_call(void **state)
{
    Mock *mock = MOCK(GOOD_GET, MOCK_HANGS_UP, GOOD_GET);
    TideClient *client = mock_connect(mock);

    (void)state;
    assert_string_equal(get(client, "a"), "1");
    /* Long enough for the client's own thread to stop its rounds. */
    usleep(1300 * 1000);
    assert_string_equal(get(client, "a"), "1");
    hang_up(client, mock);
}

static void count_outcome(void *counts, const TideResult *result)
{
    ((atomic_int *)counts)[result->status]++;
}

static void closing_ends_every_call_under_way(void **state)
{
    Mock *mock = MOCK(MOCK_IS_SILENT);
    TideClient *client = mock_connect(mock);
    atomic_int counts[TIDE_OTHER_ERROR + 1] = {0};

    (void)state;
    for (int i = 0; i < 50; i++) {
        assert_ok(tide_get_async(client, KEY("a"), NULL, count_outcome, counts));
        assert_ok(tide_put_async(client, KEY("a"), tide_nil(), NULL, count_outcome, counts));
    }
    AWAIT(mock->requests >= 100);
    hang_up(client, mock);
    assert_int_equal(counts[TIDE_UNAVAILABLE], 50);
    assert_int_equal(counts[TIDE_UNKNOWN_OUTCOME], 50);
}

/* The pauses give the mock time to read each frame alone, were it sent alone. */
static void pipelined_calls_leave_in_batches(void **state)
{
    Mock *mock = MOCK(GOOD_GET, MOCK_IS_SILENT);
    TideClient *client = mock_connect(mock);
    const size_t calls = 1000;

    (void)state;
    assert_string_equal(get(client, "a"), "1");

    Millis began_ms = now_ms();
    for (size_t i = 0; i < calls; i++) {
        assert_ok(tide_get_async(client, KEY("a"), NULL, NULL, NULL));
        usleep(50);
    }
    /* Nothing is held back for longer than 10 ms. */
    size_t ticks = (now_ms() - began_ms) / 10;
    AWAIT(mock->requests > calls);
    assert_in_range(mock->runs, 1, calls / 10 + 2 * ticks);
    hang_up(client, mock);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(malformed_reply_is_dropped_and_the_read_repeated),
        cmocka_unit_test(write_is_repeated_under_the_same_number),
        cmocka_unit_test(unanswered_write_is_not_called_done),
        cmocka_unit_test(doubt_outlasts_refusals_that_speak_only_of_their_attempt),
        cmocka_unit_test(write_that_runs_out_of_time_in_doubt_says_so),
        cmocka_unit_test(unknown_operation_is_never_sent_twice),
        cmocka_unit_test(transfer_of_unknown_outcome_stays_unknown),
        cmocka_unit_test(error_is_handed_on_whole),
        cmocka_unit_test(lease_or_pin_that_a_reply_lacks_is_asked_for_again),
        cmocka_unit_test(pin_is_released_after_its_connection_was_lost),
        cmocka_unit_test(bad_page_fails_a_scan_that_can_then_go_on),
        cmocka_unit_test(bad_page_leaves_no_gap_in_a_feed),
        cmocka_unit_test(replaced_cluster_is_refused),
        cmocka_unit_test(silent_node_is_left_for_another),
        cmocka_unit_test(idle_client_dials_again_for_its_next_call),
        cmocka_unit_test(closing_ends_every_call_under_way),
        cmocka_unit_test(pipelined_calls_leave_in_batches),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
