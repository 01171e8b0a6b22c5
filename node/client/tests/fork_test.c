/* What a forked child may do with the handles that it inherits, and with its own. */
#include "node/client/tests/cluster.h"

#include <sys/wait.h>

typedef struct Handles {
    TideClient *client;
    TideLock *lock;
    TideTransaction *transaction;
    const char *endpoints;
} Handles;

static bool lock_is_not_held(const Handles *handles)
{
    return !tide_lock_held(handles->lock);
}

static bool calls_are_refused(const Handles *handles)
{
    TideValue reply;

    return tide_lease_renew(handles->client, 1) == TIDE_BAD_REQUEST &&
           tide_drain(handles->client) == TIDE_BAD_REQUEST &&
           tide_endpoint_list(handles->client, 0, &reply) == TIDE_BAD_REQUEST &&
           tide_delete(handles->client, KEY("lock"), NULL, NULL) == TIDE_BAD_REQUEST &&
           strstr(tide_last_error()->message, "fork") != NULL;
}

static bool everything_is_released(const Handles *handles)
{
    tide_transaction_rollback(handles->transaction);

    TideStatus status = tide_lock_release(handles->lock);
    tide_close(handles->client);
    return status == TIDE_OK;
}

static void assert_in_child(bool (*is_true)(const Handles *handles), const Handles *handles)
{
    pid_t child = fork();
    int status;

    if (child == 0) {
        alarm(PATIENCE_MS / 1000);
        _exit(is_true(handles) ? EXIT_SUCCESS : EXIT_FAILURE);
    }
    assert_int_equal(waitpid(child, &status, 0), child);
    assert_int_equal(status, 0);
}

static size_t count_pins(const Node *node)
{
    return tide_items(call_for(node->client, "{'op':'readers'}", "readers")).count;
}

static void child_leaves_the_lock_and_the_pin_to_its_parent(void **state)
{
    Node *node = cluster_leader();
    Handles handles = {node->client, .transaction = begin(node->client, TIDE_SNAPSHOT)};

    assert_ok(tide_lock_acquire(handles.client, KEY("lock"), 0,
                                TIDE_LOCK(.ttl_ms = 10 * PATIENCE_MS), &handles.lock));
    assert_in_child(lock_is_not_held, &handles);
    assert_in_child(calls_are_refused, &handles);
    assert_in_child(everything_is_released, &handles);

    assert_true(tide_lock_held(handles.lock));
    assert_string_equal(get(client_of(state), "lock"), "null");
    assert_int_equal(count_pins(node), 1);
    tide_transaction_rollback(handles.transaction);
    assert_ok(tide_lock_release(handles.lock));
}

static bool own_client_works(const Handles *handles)
{
    TideClient *client = NULL;
    bool works = tide_open(TIDE_CLIENT(.endpoints = handles->endpoints, .timeout_ms = PATIENCE_MS),
                           &client) == TIDE_OK &&
                 tide_put(client, KEY("child"), tide_int(1), NULL, NULL) == TIDE_OK;

    tide_close(client);
    return works;
}

static void child_opens_a_client_of_its_own(void **state)
{
    assert_string_equal(get(client_of(state), "child"), "absent");
    assert_in_child(own_client_works, &(Handles){.endpoints = ((Cluster *)*state)->endpoints});
    assert_string_equal(get(client_of(state), "child"), "1");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cluster_test(child_leaves_the_lock_and_the_pin_to_its_parent),
        cluster_test(child_opens_a_client_of_its_own),
    };

    return cluster_finish(cmocka_run_group_tests(tests, NULL, NULL));
}
