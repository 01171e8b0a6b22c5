/* The real disk, and that the simulated one is as harsh as it claims. */
#include "wal/tests/fixture.h"

#include "wal/base/memory.h"

#include <fcntl.h>
#include <ftw.h>
#include <pthread.h>
#include <stdio.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#define CONCURRENT_ENTRIES 300
#define LONG_FILE_BYTES (32 * MIB)

static Path scratch;

static Path in_scratch(const char *path)
{
    return path_format("%s/%s", scratch.text, path);
}

static int real_set_up(void **state)
{
    Node *node = node_on(NULL);

    *state = node;
    scratch = path_format("wal-test-XXXXXX");
    assert_non_null(mkdtemp(scratch.text));
    assert_ok(disk_open_directory(in_scratch("new/data/").text, &node->disk, &node->error));
    assert_ok(node_start(node));
    return 0;
}

static int remove_entry(const char *path, const struct stat *facts, int kind, struct FTW *place)
{
    (void)facts;
    (void)kind;
    (void)place;
    return remove(path);
}

static int real_tear_down(void **state)
{
    node_free(*state);
    return nftw(scratch.text, remove_entry, 8, FTW_DEPTH | FTW_PHYS);
}

static unsigned permissions_of(const char *path)
{
    struct stat facts;

    assert_int_equal(stat(in_scratch(path).text, &facts), 0);
    return facts.st_mode & ALLPERMS;
}

static void real_directory_is_private_and_keeps_its_data(void **state)
{
    Node *node = *state;

    node_fill(node, 20);
    assert_ok(node_vote(node, (Vote){2, 9}));
    assert_ok(node_append(node, 18, 2, TERM_HUGE));
    assert_ok(node_checkpoint(node, 10));
    assert_ok(store_trim(node->store, 10, &node->error));
    node_restart(node);
    assert_false(has_file(node, SEGMENT(1)));
    assert_int_equal(permissions_of("new/data"), 0700);
    assert_int_equal(permissions_of("new/data/wal"), 0700);
    assert_int_equal(permissions_of("new/data/vote"), 0600);
    assert_int_equal(permissions_of("new/data/" SEGMENT(2)), 0600);
    assert_int_equal(permissions_of("new/data/" CHECKPOINT(1)), 0600);
    assert_ok(node_install(node, (LogPosition){40, 3}));
    node_restart(node);
    assert_int_equal(remove(in_scratch("new/data/vote").text), 0);
    node_stop(node);
    assert_int_equal(node_start(node), STATUS_DAMAGED);
    assert_mentions(node->error.message, "vote is missing");
}

static Status lock_from_another_process(void)
{
    int result;
    pid_t child = fork();

    if (child == 0) {
        Disk *disk;
        Error error;
        Status status = disk_open_existing(in_scratch("new/data").text, &disk, &error);

        _exit((int)(status == STATUS_OK ? disk_lock(disk, &error) : STATUS_DISK));
    }
    assert_int_equal(waitpid(child, &result, 0), child);
    assert_true(WIFEXITED(result));
    return (Status)WEXITSTATUS(result);
}

static void lock_keeps_out_a_second_process_and_ends_with_its_holder(void **state)
{
    Node *node = *state;

    assert_int_equal(lock_from_another_process(), STATUS_USAGE);
    node_stop(node);
    assert_ok(lock_from_another_process());
    assert_ok(node_start(node));
}

static void path_that_is_no_directory_is_refused(void **state)
{
    Node *node = *state;
    Disk *disk;

    assert_int_equal(disk_open_directory(in_scratch("new/data/vote").text, &disk, &node->error),
                     STATUS_USAGE);
    assert_int_equal(disk_open_existing(in_scratch("absent").text, &disk, &node->error),
                     STATUS_USAGE);
    assert_int_not_equal(access(in_scratch("absent").text, F_OK), 0);
}

static File make_long_file(Node *node, const char *path)
{
    File file;

    assert_ok(file_open_new(node->disk, path, &file, &node->error));
    assert_ok(file_write(&file, LONG_FILE_BYTES - 3, bytes_of("end", 3), &node->error));
    return file;
}

static void assert_whole(Node *node, File *file)
{
    Buffer end = {0};

    assert_ok(file_read(file, LONG_FILE_BYTES - 3, 3, &end, &node->error));
    assert_memory_equal(end.data, "end", 3);
    buffer_free(&end);
}

static void gradual_removal_frees_a_file_before_it_closes_it(void **state)
{
    Node *node = *state;
    File file = make_long_file(node, "long");
    struct stat facts;
    /* Such a descriptor sees the size, but does not count as having the file open. */
    int witness = open(in_scratch("new/data/long").text, O_PATH | O_CLOEXEC);

    file_close(&file);
    assert_ok(disk_remove_gradually(node->disk, "long", &node->error));
    assert_false(has_file(node, "long"));
    assert_int_equal(fstat(witness, &facts), 0);
    assert_in_range(facts.st_size, 0, LONG_FILE_BYTES / 4);
    assert_int_equal(close(witness), 0);
    assert_ok(disk_remove_gradually(node->disk, "long", &node->error));
}

static void gradual_removal_leaves_the_bytes_to_a_reader_or_another_name(void **state)
{
    Node *node = *state;
    File file = make_long_file(node, "long");

    file_close(&file);
    assert_int_equal(link(in_scratch("new/data/long").text, in_scratch("new/data/link").text), 0);
    assert_ok(disk_remove_gradually(node->disk, "long", &node->error));
    assert_ok(file_open(node->disk, "link", FILE_READ, &file, &node->error));
    assert_whole(node, &file);
    assert_ok(disk_remove_gradually(node->disk, "link", &node->error));
    assert_false(has_file(node, "link"));
    assert_whole(node, &file);
    file_close(&file);
}

typedef struct Background {
    Node node; /* its own model and error, and the appender's store */
    _Atomic LogIndex appended;
    Status status;
} Background;

static Status do_background_round(Node *node, LogIndex index, LoadedEntries *loaded)
{
    TRY(store_prepare(node->store, &node->error));
    TRY(store_load(node->store, node->model.checkpoint.index + 1, UINT64_MAX, MIB, loaded,
                   &node->error));
    node->model.terms[index] = 1;
    TRY(node_checkpoint(node, index));
    return store_trim(node->store, index, &node->error);
}

static void *run_background(void *context)
{
    Background *background = context;
    const Model *model = &background->node.model;
    LoadedEntries loaded = {0};

    while (background->status == STATUS_OK && model->checkpoint.index < CONCURRENT_ENTRIES) {
        LogIndex index = background->appended;

        if (index > model->checkpoint.index) {
            background->status = do_background_round(&background->node, index, &loaded);
        } else {
            (void)usleep(100);
        }
    }
    loaded_entries_free(&loaded);
    return NULL;
}

static void appends_and_loads_run_beside_checkpoints_and_trims(void **state)
{
    Node *node = *state;
    Background background = {.node = *node};
    LoadedEntries loaded = {0};
    pthread_t thread;

    assert_int_equal(pthread_create(&thread, NULL, run_background, &background), 0);
    for (LogIndex index = 1; index <= CONCURRENT_ENTRIES; index++) {
        node_fill(node, 1);
        background.appended = index;
        Status status =
            store_load(node->store, index - index % 16, index, MIB, &loaded, &node->error);

        assert_true(status == STATUS_OK || status == STATUS_NOT_FOUND);
        for (size_t i = 0; i < loaded.slice.count; i++) {
            assert_entry(loaded.slice.first + i, &loaded.slice.entries[i]);
        }
    }
    assert_int_equal(pthread_join(thread, NULL), 0);
    assert_ok(background.status);
    node->model.checkpoint = background.node.model.checkpoint;
    node->model.committed = CONCURRENT_ENTRIES;
    node_restart(node);
    loaded_entries_free(&loaded);
}

/* A file of two durable sectors of zeros, with ones written over them and not synced. */
static MemoryDisk *disk_with_unsynced_write(uint64_t seed, File *file)
{
    MemoryDisk *memory = memory_disk_create(seed);
    uint8_t sectors[2 * SECTOR_BYTES] = {0};
    Error error;

    memory_disk_put(memory, "file", bytes_of(sectors, sizeof sectors));
    memset(sectors, 1, sizeof sectors);
    assert_ok(file_open(memory_disk_interface(memory), "file", FILE_UPDATE, file, &error));
    assert_ok(file_write(file, 0, bytes_of(sectors, sizeof sectors), &error));
    return memory;
}

static unsigned sectors_kept(const MemoryDisk *memory)
{
    Bytes contents = memory_disk_contents(memory, "file");

    return contents.data[0] + 2U * contents.data[SECTOR_BYTES];
}

static void simulated_power_loss_keeps_any_subset_of_sectors_and_names(void **state)
{
    unsigned outcomes = 0;

    (void)state;
    for (uint64_t seed = 0; seed < 300; seed++) {
        File file;
        Error error;
        Node *node = node_on(disk_with_unsynced_write(seed, &file));

        file_close(&file);
        assert_ok(file_open_new(node->disk, "name", &file, &error));
        file_close(&file);
        memory_disk_restart(node->memory, CRASH_POWER);
        outcomes |= 1U << (sectors_kept(node->memory) + 4U * has_file(node, "name"));
        node_free(node);
    }
    assert_int_equal(outcomes, 0xff);
}

static void simulated_failed_sync_drops_pages_that_stay_readable(void **state)
{
    unsigned outcomes = 0;

    (void)state;
    for (uint64_t seed = 0; seed < 100; seed++) {
        File file;
        Error error;
        MemoryDisk *memory = disk_with_unsynced_write(seed, &file);

        memory_disk_fail_sync_after(memory, 0);
        assert_int_equal(file_sync(&file, &error), STATUS_DISK);
        file_close(&file);
        memory_disk_restart(memory, CRASH_PROCESS);
        assert_ok(file_open(memory_disk_interface(memory), "file", FILE_UPDATE, &file, &error));
        assert_ok(file_sync(&file, &error));
        assert_int_equal(sectors_kept(memory), 3);
        file_evict(&file);
        outcomes |= 1U << sectors_kept(memory);
        file_close(&file);
        memory_disk_free(memory);
    }
    assert_int_equal(outcomes, 0xf);
}

#define REAL_TEST(test) cmocka_unit_test_setup_teardown(test, real_set_up, real_tear_down)

int main(void)
{
    const struct CMUnitTest tests[] = {
        REAL_TEST(real_directory_is_private_and_keeps_its_data),
        REAL_TEST(lock_keeps_out_a_second_process_and_ends_with_its_holder),
        REAL_TEST(path_that_is_no_directory_is_refused),
        REAL_TEST(gradual_removal_frees_a_file_before_it_closes_it),
        REAL_TEST(gradual_removal_leaves_the_bytes_to_a_reader_or_another_name),
        REAL_TEST(appends_and_loads_run_beside_checkpoints_and_trims),
        cmocka_unit_test(simulated_power_loss_keeps_any_subset_of_sectors_and_names),
        cmocka_unit_test(simulated_failed_sync_drops_pages_that_stay_readable),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
