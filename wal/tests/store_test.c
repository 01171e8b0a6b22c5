/* The store's calls, with no fault. */
#include "wal/tests/fixture.h"

#include "wal/log_map.h"

static void small_files_survive_a_restart(void **state)
{
    Node *node = *state;
    Incarnation incarnation = node->state.incarnation;

    assert_true(node->state.created);
    assert_ok(node_vote(node, (Vote){7, 99}));
    assert_ok(store_save_founders(node->store, bytes_of_string("three"), &node->error));
    node->model.founders_size = strlen("three");
    node_restart(node);
    assert_false(node->state.created);
    assert_int_equal(node->state.incarnation, incarnation);
    assert_true(bytes_equal(node->state.founders, bytes_of_string("three")));
}

static void wiped_directory_gets_a_new_incarnation(void **state)
{
    Node *node = *state;
    Incarnation incarnation = node->state.incarnation;

    node_stop(node);
    memory_disk_wipe(node->memory);
    assert_ok(disk_make_directory(node->disk, "lost+found", &node->error));
    assert_ok(disk_make_directory(node->disk, "damaged-1", &node->error));
    assert_ok(node_start(node));
    assert_true(node->state.created);
    assert_int_not_equal(node->state.incarnation, incarnation);
}

static void directory_of_other_files_is_refused(void **state)
{
    Node *node = *state;

    node_stop(node);
    memory_disk_wipe(node->memory);
    memory_disk_put(node->memory, "notes\x1b.txt", bytes_of_string("mine"));
    assert_refuses(node, STATUS_USAGE, "neither empty nor a data directory");
    assert_null(strchr(node->error.message, '\x1b'));
}

static void other_files_in_a_nodes_directory_are_left_alone(void **state)
{
    static const char *const paths[] = {"notes", "checkpoint-1", SEGMENT(9) ".copy"};
    Node *node = *state;

    for (size_t i = 0; i < COUNT_OF(paths); i++) {
        memory_disk_put(node->memory, paths[i], bytes_of_string("mine"));
        node_restart(node);
        assert_true(has_file(node, paths[i]));
    }
}

static void another_members_directory_is_refused(void **state)
{
    Node *node = *state;
    StoreOptions options = {TEST_MEMBER + 1, 1, TEST_SEGMENT_BYTES};

    node_stop(node);
    assert_int_equal(store_open(node->disk, &options, &node->store, &node->state, &node->error),
                     STATUS_USAGE);
    assert_mentions(node->error.message, "belongs to member 3, not member 4");
}

static void append_is_one_write_and_one_sync_even_into_a_new_segment(void **state)
{
    Node *node = *state;

    assert_true(store_wants_segment(node->store));
    assert_ok(store_prepare(node->store, &node->error));
    assert_false(store_wants_segment(node->store));
    DiskCounts before = memory_disk_counts(node->memory);

    node_fill(node, 10);
    DiskCounts after = memory_disk_counts(node->memory);

    assert_int_equal(after.writes - before.writes, 10);
    assert_int_equal(after.syncs - before.syncs, 10);
    assert_int_equal(after.operations - before.operations, 20);
    assert_true(store_wants_segment(node->store));
}

static void segments_start_small_and_are_synced_in_steps(void **state)
{
    Node *node = node_on(memory_disk_create(1));

    (void)state;
    node->segment_bytes = 64 * MIB;
    assert_ok(node_start(node));
    assert_int_equal(store_sizes(node->store).wal_bytes, MIB);
    uint64_t syncs = memory_disk_counts(node->memory).syncs;

    assert_ok(store_prepare(node->store, &node->error));
    assert_int_equal(store_sizes(node->store).wal_bytes, 5 * MIB);
    /* Four steps; the WAL's directory; the manifest and its directory. */
    assert_int_equal(memory_disk_counts(node->memory).syncs - syncs, 4 + 1 + 2);
    node_fill(node, 300);
    assert_loads(node, 1, 10 * KIB);
    node_free(node);
}

static void large_batch_passes_over_a_spare_that_is_too_small(void **state)
{
    Node *node = *state;

    assert_ok(store_prepare(node->store, &node->error));
    assert_ok(node_append(node, 1, 2, TERM_HUGE));
    node_fill(node, 1);
    node_restart(node);
    assert_true(memory_disk_contents(node->memory, SEGMENT(3)).size > 140 * KIB);
}

static void load_respects_overrides_and_limits(void **state)
{
    Node *node = *state;
    LoadedEntries loaded = {0};

    node_fill(node, 20);
    assert_ok(node_append(node, 15, 10, 2));
    assert_ok(node_append(node, 5, 2, 3));
    assert_loads(node, 1, 0);
    assert_ok(store_load(node->store, 2, 5, MIB, &loaded, &node->error));
    assert_int_equal(loaded.slice.count, 4);
    assert_ok(store_load(node->store, 2, 5, 1, &loaded, &node->error));
    assert_int_equal(loaded.slice.count, 1);
    assert_ok(node_append(node, 6, 0, 3));
    node_restart(node);
    assert_int_equal(node->model.last, 5);
    loaded_entries_free(&loaded);
}

static void map_does_not_grow_with_each_batch(void **state)
{
    LogMap map = {0};

    (void)state;
    for (LogIndex index = 1; index <= 64 * MIB / DISK_PAGE_BYTES; index++) {
        log_map_add(&map, (Place){1, index * DISK_PAGE_BYTES}, &(Batch){{index, NULL, 1}});
    }
    assert_int_equal(map.marks.size, 16 * KIB);
    log_map_free(&map);
}

static void trim_keeps_what_is_asked_for_and_what_replay_needs(void **state)
{
    Node *node = *state;
    LoadedEntries loaded = {0};

    node_fill(node, 4 * BATCHES_PER_SEGMENT);
    assert_ok(store_trim(node->store, UINT64_MAX, &node->error));
    assert_loads(node, 1, MIB);
    assert_ok(node_checkpoint(node, 3 * BATCHES_PER_SEGMENT - 1));
    assert_ok(store_trim(node->store, 2 * BATCHES_PER_SEGMENT, &node->error));
    assert_false(has_file(node, SEGMENT(1)));
    assert_loads(node, BATCHES_PER_SEGMENT + 1, MIB);
    assert_int_equal(store_load(node->store, 1, 9, MIB, &loaded, &node->error), STATUS_NOT_FOUND);
    assert_ok(store_trim(node->store, UINT64_MAX, &node->error));
    node_restart(node);
    assert_loads(node, 2 * BATCHES_PER_SEGMENT + 1, MIB);

    StoreSizes sizes = store_sizes(node->store);

    assert_int_equal(sizes.wal_bytes, 2 * TEST_SEGMENT_BYTES);
    assert_int_equal(sizes.replay_bytes, (BATCHES_PER_SEGMENT + 1) * DISK_PAGE_BYTES);
    assert_int_equal(sizes.checkpoint_bytes,
                     memory_disk_contents(node->memory, CHECKPOINT(1)).size);
    loaded_entries_free(&loaded);
}

static void trim_removes_segments_whose_entries_were_overridden(void **state)
{
    Node *node = *state;

    node_fill(node, 2 * BATCHES_PER_SEGMENT + 1);
    assert_ok(node_append(node, 2, 3, 2));
    assert_ok(node_checkpoint(node, 3));
    assert_ok(store_trim(node->store, 2, &node->error));
    assert_false(has_file(node, SEGMENT(2)));
    node_restart(node);
    assert_loads(node, 2, MIB);
}

static void newer_checkpoint_replaces_one_that_is_being_read(void **state)
{
    Node *node = *state;
    CheckpointReader *reader;
    CheckpointDraft *older;

    assert_int_equal(store_checkpoint_open(node->store, &reader, &node->error), STATUS_NOT_FOUND);
    node_fill(node, 5);
    assert_ok(node_checkpoint(node, 2));
    assert_ok(store_checkpoint_open(node->store, &reader, &node->error));
    assert_ok(node_draft(node, (LogPosition){3, 1}, &older));
    assert_ok(node_checkpoint(node, 4));
    assert_ok(store_adopt(node->store, older, &node->error));
    draft_close(older);
    assert_false(has_file(node, CHECKPOINT(1)) || has_file(node, "draft-0000000000000002"));
    assert_int_equal(checkpoint_position(reader).index, 2);
    assert_ok(check_checkpoint(reader, &node->error));
    checkpoint_close(reader);
    node_restart(node);
}

static CheckpointDraft *copy_checkpoint(Node *from, Node *to, LogPosition position)
{
    CheckpointReader *reader;
    CheckpointDraft *draft;
    Buffer chunk = {0};

    assert_ok(store_checkpoint_open(from->store, &reader, &from->error));
    assert_ok(store_draft_begin(to->store, position, &draft, &to->error));
    for (uint64_t offset = 0; offset < checkpoint_size(reader); offset += chunk.size) {
        chunk.size = 0;
        assert_ok(checkpoint_read_bytes(reader, offset, 500, &chunk, &from->error));
        assert_ok(draft_write_bytes(draft, buffer_bytes(&chunk), &to->error));
    }
    assert_ok(draft_finish(draft, &to->error));
    checkpoint_close(reader);
    buffer_free(&chunk);
    return draft;
}

static void copied_checkpoint_replaces_a_longer_conflicting_log(void **state)
{
    Node *follower = *state;
    Node *leader = node_on(memory_disk_create(2));
    CheckpointReader *reader;

    node_fill(follower, 20);
    assert_ok(node_start(leader));
    assert_ok(node_append(leader, 1, 9, 2));
    assert_ok(node_checkpoint(leader, 9));
    CheckpointDraft *draft = copy_checkpoint(leader, follower, (LogPosition){8, 2});

    assert_int_equal(draft_read(draft, &reader, &follower->error), STATUS_DAMAGED);
    draft_close(draft);
    draft = copy_checkpoint(leader, follower, (LogPosition){9, 2});
    assert_ok(draft_read(draft, &reader, &follower->error));
    assert_ok(check_checkpoint(reader, &follower->error));
    checkpoint_close(reader);
    assert_ok(store_install(follower->store, draft, &follower->error));
    draft_close(draft);
    assert_int_equal(store_sizes(follower->store).wal_bytes, TEST_SEGMENT_BYTES);
    follower->model = leader->model;
    node_fill(follower, 1);
    node_restart(follower);
    node_free(leader);
}

static void full_disk_refuses_an_append_until_there_is_room(void **state)
{
    Node *node = *state;

    memory_disk_set_capacity(node->memory, memory_disk_used_bytes(node->memory) + 10 * KIB);
    node_fill(node, BATCHES_PER_SEGMENT);
    uint64_t digest = disk_digest(node->memory);

    assert_int_equal(node_append(node, node->model.last + 1, 1, 1), STATUS_NO_SPACE);
    assert_int_equal(disk_digest(node->memory), digest);
    memory_disk_set_capacity(node->memory, 0);
    node_restart(node);
    memory_disk_set_capacity(node->memory, UINT64_MAX);
    node_fill(node, 1);
    node_restart(node);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        NODE_TEST(small_files_survive_a_restart),
        NODE_TEST(wiped_directory_gets_a_new_incarnation),
        NODE_TEST(directory_of_other_files_is_refused),
        NODE_TEST(other_files_in_a_nodes_directory_are_left_alone),
        NODE_TEST(another_members_directory_is_refused),
        NODE_TEST(append_is_one_write_and_one_sync_even_into_a_new_segment),
        cmocka_unit_test(segments_start_small_and_are_synced_in_steps),
        NODE_TEST(large_batch_passes_over_a_spare_that_is_too_small),
        NODE_TEST(load_respects_overrides_and_limits),
        cmocka_unit_test(map_does_not_grow_with_each_batch),
        NODE_TEST(trim_keeps_what_is_asked_for_and_what_replay_needs),
        NODE_TEST(trim_removes_segments_whose_entries_were_overridden),
        NODE_TEST(newer_checkpoint_replaces_one_that_is_being_read),
        NODE_TEST(copied_checkpoint_replaces_a_longer_conflicting_log),
        NODE_TEST(full_disk_refuses_an_append_until_there_is_room),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
