/* Crashes, each of which a node must get over unaided. */
#include "wal/tests/fixture.h"

#define SECTORS_PER_PAGE (DISK_PAGE_BYTES / SECTOR_BYTES)

/* Appends entries as one batch, and takes back the sectors whose bits are set in `lost`. */
static void append_torn(Node *node, const char *path, size_t offset, Term term, uint64_t lost)
{
    Model before = node->model;
    Buffer blank = copy_file(node, path);

    assert_ok(node_append(node, before.last + 1, 1, term));
    node_stop(node);
    for (; lost != 0; lost >>= 1, offset += SECTOR_BYTES) {
        if (lost & 1) {
            overwrite_file(node, path, offset, bytes_of(blank.data + offset, SECTOR_BYTES));
        }
    }
    node->model = before;
    buffer_free(&blank);
}

static void write_that_never_began_does_not_exist(void **state)
{
    Node *node = *state;

    node_fill(node, 2);
    memory_disk_stop(node->memory);
    assert_int_equal(node_append(node, 3, 1, 1), STATUS_DISK);
    node_restart(node);
    assert_int_equal(node->model.last, 2);
    assert_string_equal(node->recovery.torn_tail, "");
}

static void every_subset_of_a_torn_batch_is_discarded_and_erased(void **state)
{
    Node *node = *state;

    node_fill(node, 2);
    uint64_t digest = disk_digest(node->memory);

    for (uint64_t lost = 1; lost < (1 << SECTORS_PER_PAGE) - 1; lost++) {
        append_torn(node, SEGMENT(1), 3 * DISK_PAGE_BYTES, 1, lost);
        node_restart(node);
        assert_mentions(node->recovery.torn_tail, SEGMENT(1) " at offset 12288");
        assert_int_equal(disk_digest(node->memory), digest);
    }
}

static void torn_first_batch_of_a_segment_is_discarded(void **state)
{
    Node *node = *state;

    node_fill(node, BATCHES_PER_SEGMENT - 1);
    assert_ok(store_prepare(node->store, &node->error));
    for (uint64_t lost = 1; lost <= 2; lost++) {
        append_torn(node, SEGMENT(2), DISK_PAGE_BYTES, TERM_LONG, lost);
        node_restart(node);
        assert_mentions(node->recovery.torn_tail, SEGMENT(2) " at offset 4096");
    }
    node_fill(node, 3);
    node_restart(node);
}

static void remains_of_a_torn_batch_do_not_spoil_a_shorter_one(void **state)
{
    Node *node = *state;

    append_torn(node, SEGMENT(1), DISK_PAGE_BYTES, TERM_LONG, 1);
    node_restart(node);
    append_torn(node, SEGMENT(1), DISK_PAGE_BYTES, 1, 4);
    node_restart(node);
    node_fill(node, 1);
    node_restart(node);
    assert_string_equal(node->recovery.torn_tail, "");
}

static void copy_of_a_batch_inside_a_torn_one_is_not_taken_for_a_later_batch(void **state)
{
    Node *node = *state;

    node_fill(node, 1);
    Buffer segment = copy_file(node, SEGMENT(1));

    overwrite_file(node, SEGMENT(1), 3 * DISK_PAGE_BYTES,
                   bytes_of(segment.data + DISK_PAGE_BYTES, DISK_PAGE_BYTES));
    node_restart(node);
    assert_mentions(node->recovery.torn_tail, "offset 8192");
    buffer_free(&segment);
}

static void batch_seen_in_the_cache_is_durable_after_recovery(void **state)
{
    Node *node = *state;

    memory_disk_stop_after(node->memory, 1);
    assert_int_equal(node_append(node, 1, 1, TERM_LONG), STATUS_DISK);
    node_crash(node, CRASH_PROCESS);
    assert_ok(node_start(node));
    assert_int_equal(node->model.last, 1);
    node_stop(node);
    for (uint64_t seed = 0; seed < 10; seed++) {
        Node *copy = node_on(memory_disk_clone(node->memory, seed));

        copy->model = node->model;
        node_restart(copy);
        node_free(copy);
    }
}

static void entries_above_the_commit_point_stay_uncommitted(void **state)
{
    Node *node = *state;

    node_fill(node, 6);
    assert_ok(node_append(node, 7, 0, 1));
    node_restart(node);
    assert_int_equal(node->model.last, 6);
    assert_int_equal(node->model.committed, 3);
}

static void partial_checkpoint_is_discarded(void **state)
{
    Node *node = *state;
    CheckpointDraft *draft;

    node_fill(node, 3);
    assert_ok(node_draft(node, (LogPosition){2, 1}, &draft));
    memory_disk_stop(node->memory);
    draft_close(draft);
    node_crash(node, CRASH_PROCESS);
    assert_true(has_file(node, "draft-0000000000000001"));
    assert_ok(node_start(node));
    assert_false(has_file(node, "draft-0000000000000001"));
    assert_int_equal(node->state.checkpoint.index, 0);
    assert_int_equal(node->model.last, 3);
}

static void replay_starts_at_a_checkpoint_inside_a_batch(void **state)
{
    Node *node = *state;

    assert_ok(node_append(node, 1, 10, 1));
    assert_ok(node_checkpoint(node, 4));
    node_restart(node);
    assert_int_equal(node->state.checkpoint.index, 4);
    assert_int_equal(node->model.last, 10);
}

static Status refuse_first_term(void *context, const Batch *batch, Error *error)
{
    (void)error;
    for (size_t i = 0; i < batch->entries.count; i++) {
        assert_int_not_equal(batch->entries.entries[i].term, 1);
        ++*(size_t *)context;
    }
    return STATUS_OK;
}

static void entries_overridden_from_below_the_checkpoint_are_never_replayed(void **state)
{
    Node *node = *state;
    StoreOptions options = {TEST_MEMBER, 1, TEST_SEGMENT_BYTES};
    size_t replayed = 0;

    assert_ok(node_append(node, 1, 20, 1));
    assert_ok(node_append(node, 8, 2, 2));
    assert_ok(node_append(node, 10, 3, 2));
    assert_ok(node_checkpoint(node, 10));
    node_stop(node);
    assert_ok(store_open(node->disk, &options, &node->store, &node->state, &node->error));
    assert_ok(
        store_recover(node->store, refuse_first_term, &replayed, &node->recovery, &node->error));
    assert_int_equal(replayed, 2);
}

static void failed_sync_is_never_retried(void **state)
{
    Node *node = *state;

    memory_disk_fail_sync_after(node->memory, 0);
    assert_int_equal(node_append(node, 1, 1, 1), STATUS_DISK);
    assert_mentions(node->error.message, "cannot sync memory/" SEGMENT(1));
    uint64_t operations = memory_disk_counts(node->memory).operations;

    assert_int_equal(node_append(node, 1, 1, 1), STATUS_DISK);
    assert_int_equal(node_vote(node, (Vote){1, 1}), STATUS_DISK);
    assert_int_equal(memory_disk_counts(node->memory).operations, operations);
}

static void flipped_bits_in_unused_space_do_no_harm(void **state)
{
    Node *node = *state;

    node_fill(node, BATCHES_PER_SEGMENT - 1);
    assert_ok(node_append(node, node->model.last + 1, 1, TERM_LONG));
    assert_ok(store_prepare(node->store, &node->error));
    memory_disk_flip_bit(node->memory, SEGMENT(1), BATCHES_PER_SEGMENT * DISK_PAGE_BYTES * 8);
    memory_disk_flip_bit(node->memory, SEGMENT(2), 4 * DISK_PAGE_BYTES * 8);
    memory_disk_flip_bit(node->memory, SEGMENT(3), DISK_PAGE_BYTES * 8);
    node_restart(node);
    assert_string_equal(node->recovery.torn_tail, "");
}

static void unused_tail_of_a_finished_segment_may_hold_anything(void **state)
{
    static const uint8_t zeros[DISK_PAGE_BYTES];
    Node *node = *state;

    node_fill(node, BATCHES_PER_SEGMENT - 1);
    assert_ok(node_append(node, node->model.last + 1, 1, TERM_LONG));
    node_stop(node);
    overwrite_file(node, SEGMENT(1), BATCHES_PER_SEGMENT * DISK_PAGE_BYTES,
                   bytes_of(zeros, sizeof zeros));
    node_restart(node);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        NODE_TEST(write_that_never_began_does_not_exist),
        NODE_TEST(every_subset_of_a_torn_batch_is_discarded_and_erased),
        NODE_TEST(torn_first_batch_of_a_segment_is_discarded),
        NODE_TEST(remains_of_a_torn_batch_do_not_spoil_a_shorter_one),
        NODE_TEST(copy_of_a_batch_inside_a_torn_one_is_not_taken_for_a_later_batch),
        NODE_TEST(batch_seen_in_the_cache_is_durable_after_recovery),
        NODE_TEST(entries_above_the_commit_point_stay_uncommitted),
        NODE_TEST(partial_checkpoint_is_discarded),
        NODE_TEST(replay_starts_at_a_checkpoint_inside_a_batch),
        NODE_TEST(entries_overridden_from_below_the_checkpoint_are_never_replayed),
        NODE_TEST(failed_sync_is_never_retried),
        NODE_TEST(flipped_bits_in_unused_space_do_no_harm),
        NODE_TEST(unused_tail_of_a_finished_segment_may_hold_anything),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
