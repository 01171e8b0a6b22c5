#include "wal/tests/fixture.h"

#include "wal/inspect.h"

#include <inttypes.h>

static void note_node(void *report, MemberId member, const StoreState *state)
{
    buffer_printf(report, "member %" PRIu32 " checkpoint %" PRIu64 "\n", member,
                  state->checkpoint.index);
}

static void note_file(void *report, const InspectedFile *file)
{
    buffer_printf(report, "%s%s\n", file->path, file->leftover ? " leftover" : "");
}

static Status note_block(void *report, Bytes block, Error *error)
{
    (void)error;
    buffer_printf(report, "block %zu\n", block.size);
    return STATUS_OK;
}

static Status note_batch(void *report, const InspectedBatch *batch, Error *error)
{
    (void)error;
    assert_string_equal(batch->path, SEGMENT(1));
    assert_entry(batch->batch.entries.first, batch->batch.entries.entries);
    buffer_printf(report, "entry %" PRIu64 " at %" PRIu64 "%s\n", batch->batch.entries.first,
                  batch->offset, batch->replayed ? " replayed" : "");
    return STATUS_OK;
}

static Status inspect(Node *node, const Inspector *inspector)
{
    uint64_t operations = memory_disk_counts(node->memory).operations;
    Status status = inspect_directory(node->disk, inspector, &node->recovery, &node->error);

    assert_int_equal(memory_disk_counts(node->memory).operations, operations);
    return status;
}

static void inspection_reports_everything_and_changes_nothing(void **state)
{
    Node *node = *state;
    Buffer report = {0};

    node_fill(node, 2);
    assert_ok(node_checkpoint(node, 1));
    node_stop(node);
    memory_disk_put(node->memory, "vote.new", bytes_of_string("half"));
    overwrite_file(node, SEGMENT(1), 4 * DISK_PAGE_BYTES,
                   bytes_of(memory_disk_contents(node->memory, SEGMENT(1)).data, SECTOR_BYTES));
    assert_ok(inspect(node, &(Inspector){&report, note_node, note_file, note_block, note_batch}));
    assert_string_equal(report.data, "member 3 checkpoint 1\n"
                                     "checkpoint-0000000000000001\nidentity\nmanifest\nvote\n"
                                     "vote.new leftover\nwal/0000000000000001.wal\n"
                                     "block 0\nblock 700\nblock 1400\n"
                                     "entry 1 at 4096\nentry 2 at 8192 replayed\n");
    assert_mentions(node->recovery.torn_tail, "offset 12288");
    buffer_free(&report);
}

static void inspection_finds_damage_that_nobody_asked_to_see(void **state)
{
    Node *node = *state;

    node_fill(node, 2);
    assert_ok(node_checkpoint(node, 1));
    node_stop(node);
    memory_disk_flip_bit(node->memory, SEGMENT(1), 9000 * UINT64_C(8));
    assert_int_equal(inspect(node, &(Inspector){0}), STATUS_DAMAGED);
    assert_mentions(node->error.message, "commit 2 is damaged");
    memory_disk_flip_bit(node->memory, CHECKPOINT(1), 1000);
    assert_int_equal(inspect(node, &(Inspector){0}), STATUS_DAMAGED);
    assert_mentions(node->error.message, CHECKPOINT(1));
}

static void running_node_and_empty_directory_are_refused(void **state)
{
    Node *node = *state;

    assert_int_equal(inspect(node, &(Inspector){0}), STATUS_USAGE);
    assert_mentions(node->error.message, "in use");
    node_stop(node);
    memory_disk_wipe(node->memory);
    assert_int_equal(inspect(node, &(Inspector){0}), STATUS_USAGE);
    assert_mentions(node->error.message, "holds no node's data");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        NODE_TEST(inspection_reports_everything_and_changes_nothing),
        NODE_TEST(inspection_finds_damage_that_nobody_asked_to_see),
        NODE_TEST(running_node_and_empty_directory_are_refused),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
