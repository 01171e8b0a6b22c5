/* Which cluster a client follows when its endpoints disagree. */
#include "node/client/tests/mock.h"

#define GET(value) "{'view':7,'entry':{'key':'a','value':'" value "','commit':7}}"

static Mock *real_node(void)
{
    Mock *mock = MOCK(GET("real"));

    mock->status = "{'cluster':'real','id':2,'leader':2,'term':1}";
    return mock;
}

static Mock *stray_node(void)
{
    Mock *mock = MOCK(GET("stray"));

    mock->status = "{'cluster':'stray','id':1,'leader':1,'term':9}";
    return mock;
}

/* So that no endpoint misses the vote on a busy machine. */
static void hear_all(TideClient *client)
{
    TideValue reply;

    assert_ok(tide_endpoint_list(client, PATIENCE_MS, &reply));
    tide_reply_free(reply);
}

static void majority_is_followed_though_a_stray_is_listed_first(void **state)
{
    Mock *const *mocks = MOCKS(stray_node(), real_node(), real_node());
    TideClient *client = mock_connect_all(NULL, mocks);

    (void)state;
    hear_all(client);
    assert_string_equal(get(client, "a"), "'real'");
    assert_int_equal(mocks[0]->requests, 0);
    mock_finish(client, mocks);
}

static void stray_does_not_say_who_leads(void **state)
{
    Mock *const *mocks = MOCKS(stray_node(), real_node(), real_node());

    (void)state;
    mocks[1]->status = "{'cluster':'real','id':1,'leader':2,'term':1}";
    mock_answer(mocks[0], "put", "{'commit':1}");
    mock_answer(mocks[1], "put", "{'commit':2}");
    mock_answer(mocks[2], "put", "{'commit':3}");

    TideClient *client = mock_connect_all(NULL, mocks);
    hear_all(client);
    assert_int_equal(put(client, "a", "1"), 3);
    mock_finish(client, mocks);
}

static void tie_is_an_error_that_names_both_clusters(void **state)
{
    Mock *const *mocks = MOCKS(stray_node(), real_node());
    TideClient *client = mock_connect_all(NULL, mocks);
    TideEntry *entry;

    (void)state;
    hear_all(client);
    assert_refused(tide_get(client, KEY("a"), NULL, &entry), TIDE_BAD_REQUEST,
                   text("\"stray\" at tcp://%s; \"real\" at tcp://%s", mocks[0]->endpoint,
                        mocks[1]->endpoint));
    assert_int_equal(mocks[0]->requests + mocks[1]->requests, 0);
    mock_finish(client, mocks);
}

static void silent_endpoints_do_not_stop_the_vote(void **state)
{
    Mock *const *mocks = MOCKS(real_node(), real_node(), real_node());

    (void)state;
    mocks[0]->status = MOCK_IS_SILENT;
    mocks[1]->status = MOCK_IS_SILENT;

    TideClient *client = mock_connect_all(NULL, mocks);
    assert_string_equal(get(client, "a"), "'real'");
    mock_finish(client, mocks);
}

/* The cluster that the client has chosen as soon as its first endpoint has answered. */
static const char *first_choice(Mock *const *mocks)
{
    TideClient *client = mock_connect_all(NULL, mocks);
    const char *choice = NULL;

    for (Millis until_ms = now_ms() + PATIENCE_MS; choice == NULL; usleep(1000)) {
        TideValue reply;
        TideValue first;

        assert_true(now_ms() < until_ms);
        assert_ok(tide_endpoint_list(client, 0, &reply));

        TideItems endpoints = tide_items(tide_field(reply, "endpoints"));
        assert_true(tide_items_next(&endpoints, &first));
        if (strcmp(json_text(tide_field(first, "reachable")), "true") == 0) {
            choice = json_text(tide_field(reply, "cluster"));
        }
        tide_reply_free(reply);
    }
    tide_close(client);
    return choice;
}

static void only_a_silent_stranger_is_waited_for(void **state)
{
    Mock *const *mocks = MOCKS(real_node(), real_node());
    char status[128];

    (void)state;
    mocks[1]->status = MOCK_IS_SILENT;
    assert_string_equal(first_choice(mocks), "null");

    snprintf(status, sizeof status, "{'cluster':'real','id':2,'members':[{'client':'tcp://%s'}]}",
             mocks[1]->endpoint);
    mocks[0]->status = status;
    assert_string_equal(first_choice(mocks), "'real'");
    mock_finish(NULL, mocks);
}

static void expected_cluster_needs_no_majority(void **state)
{
    Mock *const *mocks = MOCKS(stray_node(), stray_node(), real_node());
    TideClient *client = mock_connect_all("real", mocks);

    (void)state;
    assert_string_equal(get(client, "a"), "'real'");
    mock_finish(client, mocks);
}

static void expected_cluster_that_is_not_listed_is_an_error(void **state)
{
    Mock *const *mocks = MOCKS(stray_node());
    TideClient *client = mock_connect_all("real", mocks);
    TideEntry *entry;

    (void)state;
    assert_refused(tide_get(client, KEY("a"), NULL, &entry), TIDE_BAD_REQUEST,
                   text("cluster \"real\" (tcp://%s: belongs to another cluster, \"stray\")",
                        mocks[0]->endpoint));
    mock_finish(client, mocks);
    assert_refused(tide_open(TIDE_CLIENT(.cluster_id = text("%0300d", 0)), &client),
                   TIDE_BAD_REQUEST, "cluster id");
}

static void options_of_the_first_release_have_no_cluster_id(void **state)
{
    Mock *const *mocks = MOCKS(real_node());
    TideClientOptions options = {offsetof(TideClientOptions, cluster_id), mocks[0]->endpoint,
                                 PATIENCE_MS, .cluster_id = "beyond their end"};
    TideClient *client;

    (void)state;
    assert_ok(tide_open(&options, &client));
    assert_string_equal(get(client, "a"), "'real'");
    mock_finish(client, mocks);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(majority_is_followed_though_a_stray_is_listed_first),
        cmocka_unit_test(stray_does_not_say_who_leads),
        cmocka_unit_test(tie_is_an_error_that_names_both_clusters),
        cmocka_unit_test(silent_endpoints_do_not_stop_the_vote),
        cmocka_unit_test(only_a_silent_stranger_is_waited_for),
        cmocka_unit_test(expected_cluster_needs_no_majority),
        cmocka_unit_test(expected_cluster_that_is_not_listed_is_an_error),
        cmocka_unit_test(options_of_the_first_release_have_no_cluster_id),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
