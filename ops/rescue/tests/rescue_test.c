#include "engine/view.h"
#include "ops/rescue/backup_file.h"
#include "ops/rescue/founder.h"
#include "ops/rescue/survivor.h"
#include "wal/directory.h"
#include "wal/tests/memory_disk.h"

#include <setjmp.h>
#include <stdarg.h>

#include <cmocka.h>

#define BACKUP "backup"

static Buffer backup;

static Engine *new_engine(void)
{
    return engine_create(&(EngineOptions){true, SIZE_MAX});
}

static Status load(Bytes bytes, Engine *engine)
{
    MemoryDisk *memory = memory_disk_create(1);
    Error error;
    Span span;

    memory_disk_put(memory, BACKUP, bytes);
    Status status =
        backup_file_load(memory_disk_interface(memory), BACKUP, engine, &(bool){false}, &error);

    assert_int_equal(backup_file_check(memory_disk_interface(memory), BACKUP, &span, &error),
                     status);
    memory_disk_free(memory);
    return status;
}

static void assert_refused(Bytes bytes)
{
    Engine *engine = new_engine();

    assert_int_equal(load(bytes, engine), STATUS_DAMAGED);
    engine_destroy(engine);
}

static void a_backup_cut_anywhere_is_refused(void **state)
{
    (void)state;
    for (size_t size = 0; size < backup.size; size++) {
        assert_refused(bytes_of(backup.data, size));
    }
}

static void a_backup_with_any_byte_changed_is_refused(void **state)
{
    (void)state;
    for (size_t at = 0; at < backup.size; at++) {
        backup.data[at] ^= (uint8_t)(1U << at % 8);
        assert_refused(buffer_bytes(&backup));
        backup.data[at] ^= (uint8_t)(1U << at % 8);
    }
}

static void assert_holds(Disk *disk, const Founder *founder, CommitId commit)
{
    Engine *engine = new_engine();
    Survivor survivor;
    Error error;

    assert_int_equal(survivor_read(disk, engine, &survivor, &error), STATUS_OK);
    assert_int_equal(survivor.cluster, founder->cluster);
    assert_int_equal(engine_published(engine), commit);
    engine_destroy(engine);
}

/* False if the crash came too late to cut it short. */
static bool found_and_crash(Image *image, uint64_t operations, uint64_t seed)
{
    Founder founder = founder_plan(1, &(Membership){1, {{.id = 1}}});
    MemoryDisk *memory = memory_disk_create(seed);
    Disk *disk = memory_disk_interface(memory);
    bool empty = false;
    Error error;

    memory_disk_stop_after(memory, operations);
    bool finished = founder_write(&founder, image, disk, &error) == STATUS_OK;
    memory_disk_stop(memory);
    memory_disk_restart(memory, CRASH_POWER);
    assert_int_equal(directory_is_empty(disk, &empty, &error), STATUS_OK);
    if (empty) {
        assert_false(finished);
        assert_int_equal(founder_write(&founder, image, disk, &error), STATUS_OK);
    }
    assert_holds(disk, &founder, image_commit(image));
    memory_disk_free(memory);
    return !finished;
}

static void a_restore_that_loses_power_leaves_all_or_nothing(void **state)
{
    Engine *engine = new_engine();

    (void)state;
    assert_int_equal(load(buffer_bytes(&backup), engine), STATUS_OK);
    Image *image = image_take_at(engine, engine_published(engine) - 1);
    for (uint64_t seed = 1; seed <= 8; seed++) {
        uint64_t operations = 0;

        while (found_and_crash(image, operations, seed)) {
            operations++;
        }
        assert_true(operations > 10);
    }
    image_release(image);
    engine_destroy(engine);
}

static int read_backup(void **state)
{
    Disk *disk = NULL;
    File file;
    Error error;

    (void)state;
    assert_int_equal(disk_open_existing(BACKUP_DIRECTORY, &disk, &error), STATUS_OK);
    assert_int_equal(file_open(disk, BACKUP, FILE_READ, &file, &error), STATUS_OK);
    assert_int_equal(file_read(&file, 0, file.size, &backup, &error), STATUS_OK);
    file_close(&file);
    disk_close(disk);
    return 0;
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_backup_cut_anywhere_is_refused),
        cmocka_unit_test(a_backup_with_any_byte_changed_is_refused),
        cmocka_unit_test(a_restore_that_loses_power_leaves_all_or_nothing),
    };
    int failed = cmocka_run_group_tests(tests, read_backup, NULL);

    buffer_free(&backup);
    return failed;
}
