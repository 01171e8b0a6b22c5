/* Reads and writes outside transactions: blocking, pipelined, and from many threads. */
#include "node/client/tests/cluster.h"
#include "wal/base/bounds.h"
#include "wal/base/memory.h"

#include <sys/wait.h>

#define THREADS 6
#define ROUNDS 100
#define PIPELINED 1000
#define UNDER_WAY_MAX 32

static void entry_tells_its_commits_and_old_views_keep_it(void **state)
{
    TideClient *client = client_of(state);
    uint64_t first = put(client, "story", "1");
    uint64_t second = put(client, "story", "2");
    TideIterator *history;
    const TideEntry *past;
    TideEntry *entry;

    assert_ok(tide_delete(client, KEY("story"), NULL, NULL));
    assert_string_equal(get(client, "story"), "absent");
    assert_ok(tide_get(client, KEY("story"), TIDE_READ(.view = tide_at(second)), &entry));
    assert_json(entry->value, "2");
    assert_true(entry->commit == second && entry->created == first && entry->version == 2);
    tide_entry_free(entry);

    assert_ok(tide_history(client, KEY("story"), TIDE_READ(.page_size = 1), &history));
    assert_ok(tide_next(history, &past));
    assert_true(past->deleted);
    assert_string_equal(listed(history), "story=2 story=1");
}

static void values_of_every_type_come_back(void **state)
{
    TideClient *client = client_of(state);
    TidePacker *packer = tide_packer_new();
    TideBytes key = tide_bytes("\0\xff", 2);
    TideEntry *entry;
    TideBytes bytes;
    TideValue item;
    uint64_t natural;
    int64_t integer;
    double real;
    bool flag;

    tide_pack_map(packer, 6);
    tide_pack_field(packer, "nil", tide_nil());
    tide_pack_field(packer, "flag", tide_bool(true));
    tide_pack_field(packer, "least", tide_int(INT64_MIN));
    tide_pack_field(packer, "most", tide_uint(UINT64_MAX));
    tide_pack_field(packer, "bytes", tide_binary(key));
    tide_pack_field(packer, "inner", json("{'list':[0.5,'é']}"));
    assert_ok(tide_put(client, key, tide_packed(packer), NULL, NULL));
    tide_packer_free(packer);

    assert_ok(tide_get(client, key, NULL, &entry));
    assert_memory_equal(entry->key.data, key.data, 2);
    assert_true(tide_is_nil(tide_field(entry->value, "nil")));
    assert_false(tide_is_nil(tide_field(entry->value, "missing")));
    assert_true(tide_as_bool(tide_field(entry->value, "flag"), &flag) && flag);
    assert_true(tide_as_int(tide_field(entry->value, "least"), &integer) && integer == INT64_MIN);
    assert_true(tide_as_uint(tide_field(entry->value, "most"), &natural) && natural == UINT64_MAX);
    assert_false(tide_as_int(tide_field(entry->value, "most"), &integer));
    assert_true(tide_as_bytes(tide_field(entry->value, "bytes"), &bytes) && bytes.size == 2);

    TideItems items = tide_items(tide_field(entry->value, "inner.list"));
    assert_true(tide_items_next(&items, &item) && tide_as_double(item, &real) && real == 0.5);
    assert_true(tide_items_next(&items, &item) && tide_as_bytes(item, &bytes) && bytes.size == 2);
    assert_false(tide_items_next(&items, &item));
    tide_entry_free(entry);
}

static void values_that_only_messagepack_can_say_come_back(void **state)
{
    static const char *const values[] = {
        "{'$ext':[-2,'AA==']}",
        "{'$ext':[-1,'AA==']}",
        "{'$ext':[-1,'//////////8=']}",
        "{'$ext':[-128,'']}",
        "{'$map':[[[1],1],[{'a':1},2],[1.5,3],[null,4],['x',5],['x',6]]}",
        "[[[[[[[[[[[[[[[[[[[[[[[[18446744073709551615]]]]]]]]]]]]]]]]]]]]]]]]",
    };
    TideClient *client = client_of(state);

    for (size_t i = 0; i < COUNT_OF(values); i++) {
        put(client, "odd", values[i]);
        assert_string_equal(get(client, "odd"), values[i]);
        assert_string_equal(scan(client, PREFIX("odd"), NULL), text("odd=%s", values[i]));
    }
}

static void packer_is_used_again_and_a_made_string_reads_back(void **state)
{
    TidePacker *packer = tide_packer_new();
    TideBytes bytes;

    tide_pack_map(packer, 0);
    tide_packer_clear(packer);
    tide_pack_list(packer, 2);
    tide_pack(packer, tide_string_of(tide_text("one")));
    tide_pack(packer, json("2"));
    assert_ok(tide_put(client_of(state), KEY("list"), tide_packed(packer), NULL, NULL));
    tide_packer_free(packer);
    assert_string_equal(get(client_of(state), "list"), "['one',2]");
    assert_true(tide_as_bytes(tide_string_of(tide_text("one")), &bytes) && bytes.size == 3);
    assert_true(tide_as_bytes(tide_binary(tide_text("four")), &bytes) && bytes.size == 4);
    assert_false(tide_as_bytes(tide_int(1), &bytes));
}

static void scan_pages_through_one_view(void **state)
{
    TideClient *client = client_of(state);
    TideIterator *iterator;
    uint64_t count;

    put(client, "p/a", "1");
    put(client, "p/b", "2");
    put(client, "q", "0");
    uint64_t view = put(client, "p/c", "3");
    assert_ok(tide_scan(client, PREFIX("p/"), TIDE_READ(.page_size = 1), &iterator));
    assert_ok(tide_delete_range(client, BETWEEN("p/b", "q"), NULL, NULL));
    assert_int_equal(tide_iterator_view(iterator), view);
    assert_string_equal(listed(iterator), "p/a=1 p/b=2 p/c=3");
    assert_string_equal(
        scan(client, tide_all(),
             TIDE_READ(.view = tide_at(view), .reverse = true, .keys_only = true, .limit = 3)),
        "q p/c p/b");
    assert_ok(tide_count(client, tide_all(), TIDE_READ(.view = tide_at_least(view + 1)), &count));
    assert_int_equal(count, 2);
}

static void write_holds_only_if_its_condition_does(void **state)
{
    TideClient *client = client_of(state);
    uint64_t commit = put(client, "c", "1");
    const TideCondition failing[] = {tide_if_commit(commit - 1), tide_if_version(2),
                                     tide_if_value(tide_int(2)), tide_if_exists(false)};

    for (size_t i = 0; i < COUNT_OF(failing); i++) {
        const TideWriteOptions *options = TIDE_WRITE(.condition = failing[i]);

        assert_refused(tide_put(client, KEY("c"), tide_nil(), options, NULL), TIDE_CONDITION_FAILED,
                       "\"c\"");
        assert_refused(tide_delete(client, KEY("c"), options, NULL), TIDE_CONDITION_FAILED, "");
    }
    assert_ok(tide_add(client, KEY("c"), NULL, tide_int(1),
                       TIDE_WRITE(.condition = tide_if_commit(commit)), NULL, NULL));
    assert_string_equal(get(client, "c"), "2");
}

static void batch_commits_whole_or_not_at_all(void **state)
{
    TideClient *client = client_of(state);
    TideBatch *batch = tide_batch_new();
    uint64_t commit;

    tide_batch_put(batch, KEY("d"), json("{'n':1,'old':true}"));
    tide_batch_add(batch, KEY("d"), "n", tide_int(2));
    tide_batch_patch(batch, KEY("d"), json("{'a.b':1}"), json("['old']"));
    tide_batch_add(batch, KEY("e"), NULL, tide_double(0.5));
    assert_ok(tide_commit(client, batch, NULL, &commit));
    assert_json(tide_batch_results(batch), "[3,0.5]");

    tide_batch_clear(batch);
    tide_batch_delete(batch, KEY("e"));
    tide_batch_add(batch, KEY("d"), NULL, tide_int(1));
    assert_refused(tide_commit(client, batch, NULL, NULL), TIDE_BAD_REQUEST, "write 1");

    tide_batch_clear(batch);
    tide_batch_delete(batch, KEY("e"));
    tide_batch_snapshot(batch, commit - 1);
    assert_refused(tide_commit(client, batch, NULL, NULL), TIDE_CONFLICT, "\"e\"");
    assert_string_equal(scan(client, tide_all(), NULL), "d={'n':3,'a':{'b':1}} e=0.5");
    tide_batch_free(batch);
}

static void indexes_and_pins_are_made_listed_and_dropped(void **state)
{
    TideClient *client = client_of(state);
    TideQuery all = {"age"};
    TideIterator *iterator;
    TideValue reply;
    uint64_t view;

    put(client, "u/a", "{'age':30}");
    put(client, "u/b", "{'age':20}");
    assert_ok(tide_index_create(client, "age", KEY("u/"), "age", true, NULL));
    assert_ok(tide_pin_create(client, "before", NULL, &view));
    assert_ok(tide_patch(client, KEY("u/b"), json("{'age':40}"), (TideValue){0}, NULL, NULL));
    assert_string_equal(query(client, all, TIDE_READ(.keys_only = true)), "u/a u/b");
    assert_string_equal(
        query(client, all,
              TIDE_READ(.keys_only = true, .view = tide_pinned("before"), .page_size = 1)),
        "u/b u/a");
    assert_ok(tide_pin_list(client, NULL, &reply));
    assert_json(tide_field(reply, "pins"), text("[{'name':'before','view':%d}]", (int)view));
    tide_reply_free(reply);

    assert_ok(tide_pin_drop(client, "before"));
    assert_ok(tide_index_drop(client, "age", NULL));
    assert_refused(tide_query(client, all, NULL, &iterator), TIDE_NOT_FOUND, "age");
    assert_ok(tide_index_list(client, NULL, &reply));
    assert_json(tide_field(reply, "indexes"), "[]");
    tide_reply_free(reply);
}

static void each_node_tells_its_status_and_the_same_digest(void **state)
{
    Cluster *cluster = *state;
    const TideReadOptions *at = TIDE_READ(.view = tide_at(put(cluster->client, "a", "1")));
    const char *digest = json_text(call_for(cluster->client, "{'op':'digest'}", "digest"));
    TideValue reply;

    for (Node *node = cluster->nodes; node < cluster->nodes + NODE_COUNT; node++) {
        assert_ok(tide_node_status(node->client, &reply));
        assert_int_equal(integer_of(tide_field(reply, "id")), node->id);
        tide_reply_free(reply);
        assert_ok(tide_digest(node->client, at, &reply));
        assert_json(tide_field(reply, "digest"), digest);
        tide_reply_free(reply);
    }
}

static void largest_key_and_value_come_back(void **state)
{
    TideClient *client = client_of(state);
    TideBytes block = tide_bytes(memory_zeroed(VALUE_BYTES_MAX, 1), VALUE_BYTES_MAX - 5);
    TideBytes key = tide_bytes(block.data, KEY_BYTES_MAX);
    TideEntry *entry;

    assert_ok(tide_put(client, key, tide_binary(block), NULL, NULL));
    assert_ok(tide_get(client, key, NULL, &entry));
    assert_true(entry->key.size == KEY_BYTES_MAX && entry->value.size == VALUE_BYTES_MAX);
    tide_entry_free(entry);
    free((void *)block.data);
}

typedef struct Crowd {
    TideClient *client;
    atomic_int threads;
    atomic_int started;
    atomic_int ended;
    atomic_int callbacks[THREADS * PIPELINED];
} Crowd;

static Crowd crowd;

/* Each thread must get its own replies, and its own last error. */
static void *call_and_wait(void *unused)
{
    int me = crowd.threads++;

    for (int round = 0; round < ROUNDS; round++) {
        TideBytes key = KEY("thread/%d", me);
        TideEntry *entry;
        uint64_t commit;

        insist(tide_put(crowd.client, key, tide_int(round), NULL, &commit));
        TideStatus refusal =
            tide_delete(crowd.client, key, TIDE_WRITE(.condition = tide_if_exists(false)), NULL);
        ASSERT(refusal == TIDE_CONDITION_FAILED);
        ASSERT(memcmp(tide_last_error()->key.data, key.data, key.size) == 0);
        insist(tide_get(crowd.client, key, NULL, &entry));
        ASSERT(entry->commit == commit && integer_of(entry->value) == round);
        tide_entry_free(entry);
        insist(tide_add(crowd.client, KEY("count"), NULL, tide_int(1), NULL, NULL, NULL));
    }
    return unused;
}

static void check_read_back(void *number, const TideResult *result)
{
    ASSERT(result->status == TIDE_OK && integer_of(result->entry->value) == (intptr_t)number);
    crowd.callbacks[(intptr_t)number]++;
}

static void read_back(void *number, const TideResult *result)
{
    ASSERT(result->status == TIDE_OK);
    crowd.ended++;
    insist(tide_get_async(crowd.client, KEY("piped/%d", (int)(intptr_t)number),
                          TIDE_READ(.view = tide_at(result->commit)), check_read_back, number));
}

static void *call_and_go_on(void *unused)
{
    intptr_t first = (intptr_t)crowd.started++ * PIPELINED;

    for (intptr_t number = first; number < first + PIPELINED; number++) {
        insist(tide_put_async(crowd.client, KEY("piped/%d", (int)number), tide_int(number), NULL,
                              read_back, (void *)number));
    }
    insist(tide_drain(crowd.client));
    for (intptr_t number = first; number < first + PIPELINED; number++) {
        ASSERT(crowd.callbacks[number] == 1);
    }
    return unused;
}

static void threads_share_a_client_for_blocking_and_pipelined_calls(void **state)
{
    Cluster *cluster = *state;
    pthread_t threads[2 * THREADS];
    uint64_t before = newest_commit(cluster->client);

    assert_ok(tide_open(TIDE_CLIENT(.endpoints = cluster->endpoints, .timeout_ms = PATIENCE_MS,
                                    .under_way_max = UNDER_WAY_MAX),
                        &crowd.client));
    start_threads(threads, THREADS, call_and_wait, NULL);
    start_threads(threads + THREADS, THREADS, call_and_go_on, NULL);
    join_threads(threads, COUNT_OF(threads));
    tide_close(crowd.client);
    assert_int_equal(crowd.ended, THREADS * PIPELINED);
    assert_string_equal(get(cluster->client, "count"), text("%d", THREADS * ROUNDS));
    assert_int_equal(newest_commit(cluster->client) - before, THREADS * (PIPELINED + 2 * ROUNDS));
}

typedef struct Attempt {
    TideClient *client;
    TideStatus own;
    TideStatus blocking;
    _Atomic TideStatus last_started;
    int started;
} Attempt;

static void overreach(void *context, const TideResult *result)
{
    Attempt *attempt = context;

    attempt->own = result->error->status;
    attempt->blocking = tide_put(attempt->client, KEY("blocked"), tide_nil(), NULL, NULL);
    for (; attempt->started < 100; attempt->started++) {
        /* A commit that is far off keeps these in flight. */
        attempt->last_started = tide_get_async(attempt->client, KEY("a"),
                                               TIDE_READ(.view = tide_at(INT32_MAX)), NULL, NULL);
        if (attempt->last_started != TIDE_OK) {
            return;
        }
    }
}

static void callback_can_neither_block_nor_pile_up_calls(void **state)
{
    Cluster *cluster = *state;
    static Attempt attempt;

    assert_ok(tide_open(
        TIDE_CLIENT(.endpoints = cluster->endpoints, .timeout_ms = PATIENCE_MS, .under_way_max = 4),
        &attempt.client));
    assert_ok(tide_call_async(attempt.client, json("{'op':'lease_renew','lease':999999}"), NULL,
                              overreach, &attempt));
    AWAIT(attempt.last_started != TIDE_OK);
    tide_close(attempt.client);
    assert_int_equal(attempt.own, TIDE_NOT_FOUND);
    assert_int_equal(attempt.blocking, TIDE_BAD_REQUEST);
    assert_int_equal(attempt.last_started, TIDE_OVERLOADED);
    assert_int_equal(attempt.started, 8);
    assert_string_equal(get(cluster->client, "blocked"), "absent");
}

static void examples_of_the_manual_print_what_it_says(void **state)
{
    Cluster *cluster = *state;
    const char *output = cluster_path("manual.out");
    pid_t program = spawn((const char *[]){MANUAL_PROGRAM, NULL},
                          text("TIDEMARK_ENDPOINTS=%s", cluster->endpoints), output);
    int status;

    assert_int_equal(waitpid(program, &status, 0), program);

    Buffer printed = read_file(output);
    Buffer page = read_file(MANUAL_PAGE);
    print_message("%s", (const char *)printed.data);
    assert_int_equal(status, 0);
    assert_non_null(strstr((const char *)page.data, text("```text\n%s```", printed.data)));
    buffer_free(&printed);
    buffer_free(&page);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cluster_test(examples_of_the_manual_print_what_it_says),
        cluster_test(entry_tells_its_commits_and_old_views_keep_it),
        cluster_test(values_of_every_type_come_back),
        cluster_test(values_that_only_messagepack_can_say_come_back),
        cluster_test(packer_is_used_again_and_a_made_string_reads_back),
        cluster_test(scan_pages_through_one_view),
        cluster_test(write_holds_only_if_its_condition_does),
        cluster_test(batch_commits_whole_or_not_at_all),
        cluster_test(indexes_and_pins_are_made_listed_and_dropped),
        cluster_test(each_node_tells_its_status_and_the_same_digest),
        cluster_test(largest_key_and_value_come_back),
        cluster_test(threads_share_a_client_for_blocking_and_pipelined_calls),
        cluster_test(callback_can_neither_block_nor_pile_up_calls),
    };

    return cluster_finish(cmocka_run_group_tests(tests, NULL, NULL));
}
