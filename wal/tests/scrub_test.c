#include "wal/scrub.h"
#include "wal/tests/fixture.h"

static Status scrub_slice(Node *node, Scrub *scrub)
{
    return store_scrub(node->store, scrub, DISK_PAGE_BYTES, &node->error);
}

static Status scrub_on(Node *node, Scrub scrub)
{
    while (scrub.stage != SCRUB_FINISHED) {
        TRY(scrub_slice(node, &scrub));
    }
    return STATUS_OK;
}

static void flip_bit(Node *node, const char *path, size_t offset)
{
    Buffer copy = copy_file(node, path);

    copy.data[offset] ^= 4;
    overwrite_file(node, path, offset, bytes_of(copy.data + offset, 1));
    buffer_free(&copy);
}

/* Two full segments, three batches in the third, a spare, and a checkpoint. */
static void fill(Node *node)
{
    node_fill(node, 2 * BATCHES_PER_SEGMENT + 3);
    assert_ok(store_prepare(node->store, &node->error));
    assert_ok(node_checkpoint(node, node->model.last));
}

static void assert_rot_is_found(Node *node, const char *path, size_t offset)
{
    flip_bit(node, path, offset);
    assert_int_equal(scrub_on(node, (Scrub){0}), STATUS_DAMAGED);
    assert_mentions(node->error.message, path);
    flip_bit(node, path, offset);
    assert_ok(scrub_on(node, (Scrub){0}));
}

static void rot_is_found_in_every_file(void **state)
{
    static const char *const whole[] = {"identity", "vote", "manifest", CHECKPOINT(1)};
    Node *node = *state;

    fill(node);
    for (size_t i = 0; i < COUNT_OF(whole); i++) {
        Buffer copy = copy_file(node, whole[i]);

        assert_rot_is_found(node, whole[i], 0);
        assert_rot_is_found(node, whole[i], copy.size / 2);
        assert_rot_is_found(node, whole[i], copy.size - 1);
        buffer_free(&copy);
    }
    for (size_t offset = 0; offset < TEST_SEGMENT_BYTES; offset += DISK_PAGE_BYTES) {
        assert_rot_is_found(node, SEGMENT(1), offset + 9);
        assert_rot_is_found(node, SEGMENT(2), offset + DISK_PAGE_BYTES - 1);
    }
    assert_rot_is_found(node, SEGMENT(3), 4 * DISK_PAGE_BYTES - 1);
    assert_rot_is_found(node, SEGMENT(4), 20);
}

static void unused_space_may_rot(void **state)
{
    Node *node = *state;

    fill(node);
    flip_bit(node, SEGMENT(3), 4 * DISK_PAGE_BYTES);
    assert_ok(scrub_on(node, (Scrub){0}));
}

static void a_missing_file_is_damage(void **state)
{
    Node *node = *state;

    fill(node);
    assert_ok(disk_remove(node->disk, SEGMENT(2), &node->error));
    assert_int_equal(scrub_on(node, (Scrub){0}), STATUS_DAMAGED);
    assert_mentions(node->error.message, SEGMENT(2));
}

static void trim_all(Node *node)
{
    node_fill(node, BATCHES_PER_SEGMENT);
    assert_ok(node_checkpoint(node, node->model.last));
    assert_ok(store_trim(node->store, UINT64_MAX, &node->error));
}

static void install(Node *node)
{
    assert_ok(node_install(node, (LogPosition){node->model.last + 5, 1}));
}

static void skip_a_spare(Node *node)
{
    assert_ok(node_append(node, node->model.last + 1, 1, TERM_HUGE));
}

static void no_change_between_two_slices_looks_like_damage(void **state)
{
    void (*const changes[])(Node *) = {trim_all, install, skip_a_spare};

    (void)state;
    for (size_t i = 0; i < COUNT_OF(changes); i++) {
        Scrub scrub = {0};

        for (size_t slices = 0; scrub.stage != SCRUB_FINISHED; slices++) {
            void *node = NULL;

            node_set_up(&node);
            fill(node);
            scrub = (Scrub){0};
            for (size_t done = 0; done < slices; done++) {
                assert_ok(scrub_slice(node, &scrub));
            }
            changes[i](node);
            assert_ok(scrub_on(node, scrub));
            assert_ok(scrub_on(node, (Scrub){0}));
            node_restart(node);
            assert_ok(scrub_on(node, (Scrub){0}));
            node_tear_down(&node);
        }
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        NODE_TEST(rot_is_found_in_every_file),
        NODE_TEST(unused_space_may_rot),
        NODE_TEST(a_missing_file_is_damage),
        cmocka_unit_test(no_change_between_two_slices_looks_like_damage),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
