#include "wal/tests/fixture.h"

#include <errno.h>

static const Error VERDICT = {STATUS_DAMAGED, "the fact", "the remedy"};

static void verdict_refuses_every_start_with_its_own_words(void **state)
{
    Node *node = *state;

    assert_ok(store_save_verdict(node->store, &VERDICT, &node->error));
    node_crash(node, CRASH_POWER);
    assert_refuses(node, STATUS_DAMAGED, "the fact");
    assert_string_equal(node->error.hint, "the remedy");
}

static void verdict_needs_no_free_space(void **state)
{
    Node *node = *state;

    memory_disk_set_capacity(node->memory, 0);
    assert_ok(store_save_verdict(node->store, &VERDICT, &node->error));
    node_crash(node, CRASH_POWER);
    assert_refuses(node, STATUS_DAMAGED, "holds a verdict");
    assert_mentions(node->error.hint, "tidemark repair");
}

static void verdict_holds_when_the_power_fails_under_its_reason(void **state)
{
    Node *node = *state;

    memory_disk_stop_after(node->memory, 2);
    assert_ok(store_save_verdict(node->store, &VERDICT, &node->error));
    assert_true(memory_disk_is_stopped(node->memory));
    node_crash(node, CRASH_POWER);
    assert_refuses(node, STATUS_DAMAGED, "holds a verdict");
}

static int refuse_to_create(File *file, FileMode mode)
{
    (void)file;
    (void)mode;
    return ENOSPC;
}

static void verdict_needs_no_new_file(void **state)
{
    Node *node = *state;
    const DiskDriver *usual = node->disk->driver;
    DiskDriver full = *usual;

    full.open = refuse_to_create;
    node->disk->driver = &full;
    assert_ok(store_save_verdict(node->store, &VERDICT, &node->error));
    node->disk->driver = usual;
    node_crash(node, CRASH_POWER);
    assert_refuses(node, STATUS_DAMAGED, "holds a verdict");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        NODE_TEST(verdict_refuses_every_start_with_its_own_words),
        NODE_TEST(verdict_needs_no_free_space),
        NODE_TEST(verdict_holds_when_the_power_fails_under_its_reason),
        NODE_TEST(verdict_needs_no_new_file),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
