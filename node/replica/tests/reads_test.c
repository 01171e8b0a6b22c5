/* Reads and feeds that wait on a follower. */
#include "node/replica/requests/feeds.h"
#include "node/replica/requests/reads.h"
#include "node/replica/tests/fixture.h"
#include "wal/base/memory.h"

#define PUT(key, value) "{\"op\":\"put\",\"key\":\"" key "\",\"value\":\"" value "\"}"
#define GET_A "{\"op\":\"get\",\"key\":\"a\"}"
#define GET_A_AT(commit) "{\"op\":\"get\",\"key\":\"a\",\"at\":" #commit "}"
#define FOLLOW(prefix) "{\"op\":\"changes\",\"after\":0,\"prefix\":\"" prefix "\"}"

typedef struct Test {
    Pair pair;
    Node *node;
    Reads reads;
    Feeds feeds;
} Test;

static int set_up(void **state)
{
    Test *test = *state = NEW(Test);

    pair_open(&test->pair);
    test->node = &test->pair.follower;
    reads_init(&test->reads, test->node->raft, &test->node->staging);
    feeds_init(&test->feeds, &test->node->staging);
    return 0;
}

static int tear_down(void **state)
{
    pair_close(&((Test *)*state)->pair);
    free(*state);
    return 0;
}

static Request *send_for(Test *test, Client *client, Need need, const char *text)
{
    Request *request = client_send(client, test->node, text);

    assert_int_equal(request->reading.need, need);
    return request;
}

static void confirm(Test *test)
{
    reads_confirm(&test->reads, test->node->read.ticket, test->node->read.index);
    reads_resume_ready(&test->reads);
}

static void publish(Test *test)
{
    node_catch_up(test->node);
    reads_resume_ready(&test->reads);
    feeds_wake(&test->feeds);
}

static void replicate(Test *test, const char *write)
{
    pair_commit(&test->pair, write);
    pair_exchange(&test->pair);
    publish(test);
}

static void read_waits_for_the_leader_and_then_for_its_commits(void **state)
{
    Test *test = *state;
    Client get = {0};

    pair_commit(&test->pair, PUT("a", "new"));
    reads_await_barrier(&test->reads, send_for(test, &get, NEED_BARRIER, GET_A));
    reads_resume_ready(&test->reads);
    assert_waiting(get);

    pair_exchange(&test->pair);
    confirm(test);
    assert_waiting(get);

    publish(test);
    client_finish(&get);
    assert_answer_has(get, "\"value\":\"new\"");
}

static void read_is_not_confirmed_by_an_earlier_round(void **state)
{
    Test *test = *state;
    Client early = {0};
    Client late = {0};

    replicate(test, PUT("a", "old"));
    reads_await_barrier(&test->reads, send_for(test, &early, NEED_BARRIER, GET_A));
    pair_exchange(&test->pair);
    pair_commit(&test->pair, PUT("a", "new"));
    reads_await_barrier(&test->reads, send_for(test, &late, NEED_BARRIER, GET_A));
    confirm(test);
    client_finish(&early);
    assert_answer_has(early, "\"value\":\"old\"");
    assert_waiting(late);

    pair_exchange(&test->pair);
    confirm(test);
    publish(test);
    client_finish(&late);
    assert_answer_has(late, "\"value\":\"new\"");
}

static void each_read_at_a_commit_waits_for_its_own(void **state)
{
    Test *test = *state;
    Client second = {0};
    Client first = {0};

    reads_await_commit(&test->reads, send_for(test, &second, NEED_COMMIT, GET_A_AT(2)));
    reads_await_commit(&test->reads, send_for(test, &first, NEED_COMMIT, GET_A_AT(1)));
    publish(test);
    assert_waiting(first);

    replicate(test, PUT("a", "one"));
    client_finish(&first);
    assert_answer_has(first, "\"value\":\"one\"");
    assert_waiting(second);

    replicate(test, PUT("a", "two"));
    client_finish(&second);
    assert_answer_has(second, "\"value\":\"two\"");
}

static void read_that_is_ended_early_says_what_it_lacks(void **state)
{
    Test *test = *state;
    Client get = {0};

    reads_await_commit(&test->reads, send_for(test, &get, NEED_COMMIT, GET_A_AT(1)));
    calls_end_all(&test->node->calls, &test->reads.behind, test->reads.behind.rules.ending, NULL);
    client_finish(&get);
    assert_answer_has(get, "not_caught_up");
}

static void feed_wakes_only_for_its_range(void **state)
{
    Test *test = *state;
    Client jobs = {0};
    Client users = {0};

    feeds_add(&test->feeds, send_for(test, &jobs, NEED_CHANGE, FOLLOW("jobs/")));
    feeds_add(&test->feeds, send_for(test, &users, NEED_CHANGE, FOLLOW("users/")));
    replicate(test, PUT("jobs", "beside"));
    assert_waiting(jobs);

    replicate(test, PUT("jobs/1", "within"));
    client_finish(&jobs);
    assert_answer_has(jobs, "\"key\":\"jobs/1\"");
    assert_waiting(users);

    replicate(test, PUT("users/1", "within"));
    client_finish(&users);
    assert_answer_has(users, "\"key\":\"users/1\"");
}

static void feed_does_not_miss_a_commit_on_its_way_to_wait(void **state)
{
    Test *test = *state;
    Client jobs = {0};
    Request *request = send_for(test, &jobs, NEED_CHANGE, FOLLOW("jobs/"));

    replicate(test, PUT("jobs/1", "meanwhile"));
    feeds_add(&test->feeds, request);
    client_finish(&jobs);
    assert_answer_has(jobs, "\"key\":\"jobs/1\"");
}

#define TEST(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(read_waits_for_the_leader_and_then_for_its_commits),
        TEST(read_is_not_confirmed_by_an_earlier_round),
        TEST(each_read_at_a_commit_waits_for_its_own),
        TEST(read_that_is_ended_early_says_what_it_lacks),
        TEST(feed_wakes_only_for_its_range),
        TEST(feed_does_not_miss_a_commit_on_its_way_to_wait),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
