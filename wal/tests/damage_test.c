/* Damage, each kind of which must stop the node, name the place, and change nothing. */
#include "wal/tests/fixture.h"

#include "wal/base/memory.h"

#include <stdio.h>
#include <xxhash.h>

/* Three segments, of which the last has two batches; a checkpoint; a vote; the founders. */
#define ENTRIES (2 * BATCHES_PER_SEGMENT + 2)

static Node *used_node(void **state)
{
    Node *node = *state;

    node_fill(node, ENTRIES);
    assert_ok(node_checkpoint(node, 3));
    assert_ok(node_vote(node, (Vote){4, 5}));
    assert_ok(node_save_founders(node, 20));
    node_stop(node);
    return node;
}

static void assert_flip_is_damage(Node *node, const char *path, size_t bit)
{
    memory_disk_flip_bit(node->memory, path, bit);
    assert_refuses(node, STATUS_DAMAGED, path);
    assert_mentions(node->error.message, "offset");
    memory_disk_flip_bit(node->memory, path, bit);
}

static void every_flipped_bit_in_a_small_file_is_damage(void **state)
{
    static const char *const paths[] = {"identity", "vote", "manifest"};
    Node *node = used_node(state);

    for (size_t i = 0; i < COUNT_OF(paths); i++) {
        for (size_t bit = 0; bit < memory_disk_contents(node->memory, paths[i]).size * 8; bit++) {
            assert_flip_is_damage(node, paths[i], bit);
        }
    }
    node_restart(node);
}

static void flipped_bit_in_any_byte_of_a_checkpoint_is_damage(void **state)
{
    Node *node = used_node(state);

    for (size_t at = 0; at < memory_disk_contents(node->memory, CHECKPOINT(1)).size; at++) {
        assert_flip_is_damage(node, CHECKPOINT(1), at * 8 + at % 8);
    }
    node_restart(node);
}

/* Flips a bit in each byte of the header, and in a sample of the rest up to the very last. */
static void assert_flips_in_page_name(Node *node, const char *path, size_t page, size_t commit)
{
    char start[64];
    char end[64];

    (void)snprintf(start, sizeof start, "commit %zu is damaged: ", commit);
    (void)snprintf(end, sizeof end, "at offset %zu", page * DISK_PAGE_BYTES);
    for (size_t at = 0; at < DISK_PAGE_BYTES; at += at < 95 ? 1 : 100) {
        assert_flip_is_damage(node, path, (page * DISK_PAGE_BYTES + at) * 8 + (at + page) % 8);
        assert_mentions(node->error.message, start);
        assert_mentions(node->error.message, end);
    }
}

static void flipped_bit_in_the_wal_names_its_commit(void **state)
{
    static const char *const paths[] = {SEGMENT(1), SEGMENT(2), SEGMENT(3)};
    Node *node = used_node(state);

    for (size_t before = 0; before < ENTRIES; before++) {
        const char *path = paths[before / BATCHES_PER_SEGMENT];
        size_t page = before % BATCHES_PER_SEGMENT + 1;

        assert_flips_in_page_name(node, path, page, before + 1);
        if (page == 1) {
            assert_flips_in_page_name(node, path, 0, before + 1);
        }
    }
    node_restart(node);
}

static void damage_names_the_range_of_a_batch(void **state)
{
    Node *node = *state;

    node_fill(node, 1);
    assert_ok(node_append(node, 2, 3, 1));
    memory_disk_flip_bit(node->memory, SEGMENT(1), (2 * DISK_PAGE_BYTES + 100) * 8);
    assert_refuses(
        node, STATUS_DAMAGED,
        "commit 2 is damaged: checksum mismatch in " SEGMENT(1) " at offset 8192 "
                                                                "(the batch holds commits 2 to 4)");
}

static void first_header_after_a_trim_or_an_install_is_named(void **state)
{
    Node *node = *state;

    node_fill(node, BATCHES_PER_SEGMENT + 1);
    assert_ok(node_checkpoint(node, BATCHES_PER_SEGMENT));
    assert_ok(store_trim(node->store, UINT64_MAX, &node->error));
    assert_flip_is_damage(node, SEGMENT(2), DISK_PAGE_BYTES * 8);
    assert_mentions(node->error.message, "commit 8 is damaged");
    node_restart(node);
    assert_ok(node_install(node, (LogPosition){50, 1}));
    node_fill(node, 1);
    assert_flip_is_damage(node, SEGMENT(3), DISK_PAGE_BYTES * 8);
    assert_mentions(node->error.message, "the first commit after the checkpoint is damaged");
}

static void zeroed_sector_in_the_last_batch_is_damage(void **state)
{
    static const uint8_t zeros[SECTOR_BYTES];
    Node *node = used_node(state);

    overwrite_file(node, SEGMENT(3), 2 * DISK_PAGE_BYTES, bytes_of(zeros, sizeof zeros));
    assert_refuses(node, STATUS_DAMAGED, "commit 16 is damaged");
}

/* Puts the pattern back, as if the disk had dropped a write that it had acknowledged. */
static void assert_lost_write_is_damage(size_t entries, size_t offset, size_t size,
                                        const char *message)
{
    Node *node = node_on(memory_disk_create(1));

    assert_ok(node_start(node));
    Buffer blank = copy_file(node, SEGMENT(1));

    node_fill(node, entries);
    node_stop(node);
    overwrite_file(node, SEGMENT(1), offset, bytes_of(blank.data + offset, size));
    assert_refuses(node, STATUS_DAMAGED, message);
    buffer_free(&blank);
    node_free(node);
}

static void lost_write_with_a_batch_after_it_is_damage(void **state)
{
    const size_t page = DISK_PAGE_BYTES;
    const size_t full = BATCHES_PER_SEGMENT;

    (void)state;
    assert_lost_write_is_damage(3, 2 * page, SECTOR_BYTES, "commit 2 is damaged: a lost write");
    assert_lost_write_is_damage(3, 2 * page + SECTOR_BYTES, SECTOR_BYTES, "commit 2 is damaged");
    assert_lost_write_is_damage(3, 2 * page, page, "commit 2 is damaged: a lost write");
    assert_lost_write_is_damage(full + 1, full * page, SECTOR_BYTES, "commit 7 is damaged");
    assert_lost_write_is_damage(full + 1, full * page, page, "commit 7 is damaged: a gap");
    assert_lost_write_is_damage(full + 1, page, full * page, "commit 1 is damaged: a gap");
}

static void lost_last_batch_that_the_checkpoint_needs_is_damage(void **state)
{
    Node *node = *state;

    node_fill(node, 1);
    Buffer earlier = copy_file(node, SEGMENT(1));

    node_fill(node, 1);
    assert_ok(node_checkpoint(node, 2));
    memory_disk_put(node->memory, SEGMENT(1), buffer_bytes(&earlier));
    assert_refuses(node, STATUS_DAMAGED, "the WAL ends before the checkpoint");
    buffer_free(&earlier);
}

static void misplaced_batch_is_damage(void **state)
{
    Node *node = used_node(state);
    Buffer segment = copy_file(node, SEGMENT(3));

    overwrite_file(node, SEGMENT(3), 2 * DISK_PAGE_BYTES,
                   bytes_of(segment.data + DISK_PAGE_BYTES, DISK_PAGE_BYTES));
    assert_refuses(node, STATUS_DAMAGED, "commit 16 is damaged");
    buffer_free(&segment);
}

static void any_file_missing_cut_or_lengthened_is_damage(void **state)
{
    Node *node = used_node(state);
    Listing files = memory_disk_files(node->memory);

    assert_int_equal(files.count, 7);
    for (size_t i = 0; i < files.count; i++) {
        const char *path = files.entries[i].path.text;
        Buffer whole = copy_file(node, path);
        size_t size = whole.size;
        const size_t wrong_sizes[] = {0, 10, size / 4, size - 12, size - 1, size + 1};

        buffer_append(&whole, bytes_of_string("x"));
        memory_disk_delete(node->memory, path);
        assert_refuses(node, STATUS_DAMAGED, path);
        assert_mentions(node->error.message, "is missing");
        for (size_t wrong = 0; wrong < COUNT_OF(wrong_sizes); wrong++) {
            memory_disk_put(node->memory, path, bytes_of(whole.data, wrong_sizes[wrong]));
            assert_refuses(node, STATUS_DAMAGED, path);
        }
        memory_disk_put(node->memory, path, bytes_of(whole.data, size));
        buffer_free(&whole);
    }
    node_restart(node);
    free(files.entries);
}

static void reordered_segments_are_damage(void **state)
{
    Node *node = used_node(state);
    Buffer first = copy_file(node, SEGMENT(1));

    memory_disk_put(node->memory, SEGMENT(1), memory_disk_contents(node->memory, SEGMENT(2)));
    memory_disk_put(node->memory, SEGMENT(2), buffer_bytes(&first));
    assert_refuses(node, STATUS_DAMAGED, SEGMENT(1) " is out of order");
    buffer_free(&first);
}

static void another_directorys_file_is_damage(void **state)
{
    static const char *const paths[] = {SEGMENT(1), "manifest", "vote"};
    Node *node = used_node(state);
    Node *other = node_on(memory_disk_create(2));

    other->starts = 100;
    assert_ok(node_start(other));
    for (size_t i = 0; i < COUNT_OF(paths); i++) {
        memory_disk_put(node->memory, paths[i], memory_disk_contents(other->memory, paths[i]));
        assert_refuses(node, STATUS_DAMAGED, "another data directory");
        assert_mentions(node->error.message, paths[i]);
    }
    node_free(other);
}

static void stale_manifest_is_damage(void **state)
{
    Node *node = *state;
    Buffer stale = copy_file(node, "manifest");

    node_fill(node, BATCHES_PER_SEGMENT + 1);
    memory_disk_put(node->memory, "manifest", buffer_bytes(&stale));
    assert_refuses(node, STATUS_DAMAGED, "manifest is older than " SEGMENT(2));
    buffer_free(&stale);
}

static void later_format_is_refused_but_is_not_damage(void **state)
{
    Node *node = used_node(state);
    Buffer file = copy_file(node, "identity");
    size_t covered = file.size - sizeof(uint64_t);

    store_u64(file.data + 8, 99);
    store_u64(file.data + covered, XXH3_64bits(file.data, covered));
    memory_disk_put(node->memory, "identity", buffer_bytes(&file));
    assert_refuses(node, STATUS_USAGE, "identity has format 99");
    buffer_free(&file);
}

static void damage_while_running_is_found_by_a_load(void **state)
{
    Node *node = *state;
    LoadedEntries loaded = {0};

    node_fill(node, 3);
    memory_disk_flip_bit(node->memory, SEGMENT(1), 2 * DISK_PAGE_BYTES * 8);
    assert_int_equal(store_load(node->store, 1, 3, MIB, &loaded, &node->error), STATUS_DAMAGED);
    assert_mentions(node->error.message, "commit 2 is damaged");
    loaded_entries_free(&loaded);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        NODE_TEST(every_flipped_bit_in_a_small_file_is_damage),
        NODE_TEST(flipped_bit_in_any_byte_of_a_checkpoint_is_damage),
        NODE_TEST(flipped_bit_in_the_wal_names_its_commit),
        NODE_TEST(damage_names_the_range_of_a_batch),
        NODE_TEST(first_header_after_a_trim_or_an_install_is_named),
        NODE_TEST(zeroed_sector_in_the_last_batch_is_damage),
        cmocka_unit_test(lost_write_with_a_batch_after_it_is_damage),
        NODE_TEST(lost_last_batch_that_the_checkpoint_needs_is_damage),
        NODE_TEST(misplaced_batch_is_damage),
        NODE_TEST(any_file_missing_cut_or_lengthened_is_damage),
        NODE_TEST(reordered_segments_are_damage),
        NODE_TEST(another_directorys_file_is_damage),
        NODE_TEST(stale_manifest_is_damage),
        NODE_TEST(later_format_is_refused_but_is_not_damage),
        NODE_TEST(damage_while_running_is_found_by_a_load),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
