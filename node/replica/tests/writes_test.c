/* Writes, from the queue to their answers. */
#include "node/replica/requests/writes.h"
#include "node/replica/tests/fixture.h"
#include "wal/base/memory.h"

#define PUT_A "{\"op\":\"put\",\"key\":\"a\",\"value\":1}"
#define PUT_B "{\"op\":\"put\",\"key\":\"b\",\"value\":2}"
#define CREATE_A \
    "{\"op\":\"put\",\"key\":\"a\",\"value\":2,\"if\":[{\"key\":\"a\",\"exists\":false}]}"
#define ADD_THRICE                                                            \
    "{\"op\":\"commit\",\"writes\":[{\"op\":\"add\",\"key\":\"n\",\"by\":1}," \
    "{\"op\":\"add\",\"key\":\"n\",\"by\":1},{\"op\":\"add\",\"key\":\"n\",\"by\":1}]}"

typedef struct Test {
    Pair pair;
    Node *node;
    Upgrade upgrade;
    Chores chores;
    Pending pending;
    Writes writes;
    List set_aside;
} Test;

static void give_writes_to(Test *test, Node *node)
{
    Context *context = &node->context;

    test->node = node;
    upgrade_init(&test->upgrade, context, node->raft, &node->contacts, &node->leadership,
                 node->staging.engine);
    chores_init(&test->chores, context, &node->leadership, &test->upgrade, &node->staging);
    pending_init(&test->pending, &node->staging, &node->calls);
    writes_init(&test->writes, context, node->raft, &node->leadership, &node->staging,
                &test->chores, &test->pending);
}

static int set_up(void **state)
{
    Test *test = *state = NEW(Test);

    pair_open(&test->pair);
    give_writes_to(test, &test->pair.leader);
    list_init(&test->set_aside);
    return 0;
}

static int tear_down(void **state)
{
    pair_close(&((Test *)*state)->pair);
    free(*state);
    return 0;
}

static void submit(Test *test, Client *client, const char *request)
{
    writes_submit(&test->writes, client_send(client, test->node, request));
}

static void work(Test *test, size_t budget)
{
    writes_work(&test->writes, &budget, &test->set_aside);
}

static void publish(Test *test)
{
    staging_publish(&test->node->staging);
    writes_answer_published(&test->writes);
}

static void commit(Test *test)
{
    node_sync(test->node);
    publish(test);
}

static void writes_are_answered_in_order_once_committed(void **state)
{
    Test *test = *state;
    Client first = {0};
    Client second = {0};

    submit(test, &first, PUT_A);
    submit(test, &second, PUT_B);
    work(test, SIZE_MAX);
    publish(test);
    assert_true(queue_is_empty(&test->writes.queue));
    assert_waiting(first);
    assert_waiting(second);

    commit(test);
    assert_string_equal(first.answer, "{\"commit\":1}");
    assert_string_equal(second.answer, "{\"commit\":2}");
}

static void refusal_waits_for_the_write_that_caused_it(void **state)
{
    Test *test = *state;
    Client put = {0};
    Client create = {0};

    submit(test, &put, PUT_A);
    submit(test, &create, CREATE_A);
    work(test, SIZE_MAX);
    publish(test);
    assert_waiting(create);

    commit(test);
    assert_answer_has(create, "condition_failed");
}

static void write_that_the_log_loses_has_an_unknown_outcome(void **state)
{
    Test *test = *state;
    Client kept = {0};
    Client lost = {0};

    submit(test, &kept, PUT_A);
    submit(test, &lost, PUT_B);
    work(test, SIZE_MAX);
    writes_lose(&test->writes, test->node->staging.staged);
    assert_waiting(kept);
    assert_answer_has(lost, "unknown_outcome");

    commit(test);
    assert_string_equal(kept.answer, "{\"commit\":1}");
}

static void abandoned_write_keeps_its_place_and_counts_once(void **state)
{
    Test *test = *state;
    Client adds = {0};
    Client put = {0};

    submit(test, &adds, ADD_THRICE);
    submit(test, &put, PUT_A);
    work(test, 2);
    assert_false(writes_may_begin(&test->writes));
    writes_abandon(&test->writes);
    assert_true(writes_may_begin(&test->writes));

    work(test, SIZE_MAX);
    commit(test);
    assert_string_equal(adds.answer, "{\"commit\":1,\"results\":[1,2,3]}");
    assert_string_equal(put.answer, "{\"commit\":2}");
}

static void vacuum_is_set_aside_until_it_has_a_survey_of_this_term(void **state)
{
    Test *test = *state;
    Client vacuum = {0};
    Client put = {0};

    submit(test, &vacuum, "{\"op\":\"vacuum\"}");
    submit(test, &put, PUT_A);
    work(test, SIZE_MAX);
    commit(test);
    assert_waiting(vacuum);
    assert_string_equal(put.answer, "{\"commit\":1}");
    assert_false(list_is_empty(&test->set_aside));

    Request *surveyed = request_in(test->set_aside.next);
    surveyed->writing.proposal.horizon = 1;
    surveyed->writing.surveyed = raft_state(test->node->raft).term;
    writes_submit(&test->writes, surveyed);
    work(test, SIZE_MAX);
    commit(test);
    assert_answer_has(vacuum, "\"horizon\":1");
}

static void follower_decides_nothing(void **state)
{
    Test *test = *state;
    LogIndex last = raft_state(test->pair.follower.raft).last;
    Client put = {0};

    give_writes_to(test, &test->pair.follower);
    submit(test, &put, PUT_A);
    work(test, SIZE_MAX);
    commit(test);
    assert_waiting(put);
    assert_int_equal(raft_state(test->node->raft).last, last);

    calls_end_all(&test->node->calls, &test->writes.queue, test->writes.queue.rules.ending,
                  "time is up");
    assert_answer_has(put, "nothing was changed");
}

#define TEST(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(writes_are_answered_in_order_once_committed),
        TEST(refusal_waits_for_the_write_that_caused_it),
        TEST(write_that_the_log_loses_has_an_unknown_outcome),
        TEST(abandoned_write_keeps_its_place_and_counts_once),
        TEST(vacuum_is_set_aside_until_it_has_a_survey_of_this_term),
        TEST(follower_decides_nothing),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
