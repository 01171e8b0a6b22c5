#include "jepsen/sim/cluster/drive.h"

#include "wal/batch.h"

#include <errno.h>

static Drive *drive_of(Disk *disk)
{
    return CONTAINER_OF(disk, Drive, disk);
}

static Disk *inner_disk(Disk *disk)
{
    return memory_disk_interface(drive_of(disk)->machine->disk);
}

static const DiskDriver *inner_driver(Disk *disk)
{
    return inner_disk(disk)->driver;
}

static File inner_file(const File *file)
{
    File inner = *file;

    inner.disk = inner_disk(file->disk);
    return inner;
}

static int noted(Disk *disk, int code)
{
    drive_of(disk)->gave_error |= code == EIO || code == ENOSPC;
    return code;
}

static bool fails_now(Disk *disk)
{
    Drive *drive = drive_of(disk);

    return drive->calls_until_error > 0 && --drive->calls_until_error == 0;
}

/* The simulated disk's answer, unless this is the call that is to fail. */
#define PASS(disk, call, ...) \
    noted(disk, fails_now(disk) ? EIO : inner_driver(disk)->call(__VA_ARGS__))

static int tap_lock(Disk *disk)
{
    return PASS(disk, lock, inner_disk(disk));
}

static void do_nothing(Disk *disk)
{
    (void)disk;
}

static int tap_list(Disk *disk, const char *directory, Listing *listing)
{
    return PASS(disk, list, inner_disk(disk), directory, listing);
}

static int tap_make_directory(Disk *disk, const char *path)
{
    return PASS(disk, make_directory, inner_disk(disk), path);
}

static int tap_rename(Disk *disk, const char *from, const char *to)
{
    int code = PASS(disk, rename, inner_disk(disk), from, to);

    if (code == 0) {
        observer_note_rename(drive_of(disk)->observer, drive_of(disk)->machine, to);
    }
    return code;
}

static int tap_remove(Disk *disk, const char *path)
{
    return PASS(disk, remove, inner_disk(disk), path);
}

static int tap_sync_directory(Disk *disk, const char *path)
{
    int code = PASS(disk, sync_directory, inner_disk(disk), path);

    drive_of(disk)->sync_failed |= code != 0;
    return code;
}

static int tap_open(File *file, FileMode mode)
{
    File inner = inner_file(file);
    int code = PASS(file->disk, open, &inner, mode);

    file->handle = inner.handle;
    file->size = inner.size;
    return code;
}

static int tap_read(File *file, uint64_t offset, size_t size, uint8_t *out)
{
    File inner = inner_file(file);

    return PASS(file->disk, read, &inner, offset, size, out);
}

/* The header's own checksum needs the segment's salt; that of the body is proof enough. */
static bool decode_batch(Bytes bytes, BatchHeader *header, Buffer *table)
{
    if (bytes.size < DISK_PAGE_BYTES) {
        return false;
    }
    (void)batch_decode_header(bytes, 0, header);
    return header->size == bytes.size && batch_decode_body(bytes, header, table);
}

static void watch_write(Drive *drive, const File *file, Bytes bytes)
{
    BatchHeader header;

    if (observer_has_given_up(drive->observer) || !decode_batch(bytes, &header, &drive->table)) {
        return;
    }
    const LogSlice *slice = &header.batch.entries;
    drive->unsynced.size = 0;
    drive->unsynced_handle = file->handle;
    for (size_t i = 0; i < slice->count; i++) {
        LogPosition position = {slice->first + i, slice->entries[i].term};

        observer_note_write(drive->observer, drive->machine, position.index, &slice->entries[i]);
        buffer_append(&drive->unsynced, bytes_of(&position, sizeof position));
    }
}

static int tap_write(File *file, uint64_t offset, Bytes bytes)
{
    File inner = inner_file(file);

    watch_write(drive_of(file->disk), file, bytes);
    return PASS(file->disk, write, &inner, offset, bytes);
}

static int tap_sync(File *file)
{
    Drive *drive = drive_of(file->disk);
    File inner = inner_file(file);
    int code = PASS(file->disk, sync, &inner);

    drive->sync_failed |= code != 0;
    if (code == 0 && file->handle == drive->unsynced_handle) {
        const LogPosition *positions = (void *)drive->unsynced.data;

        for (size_t i = 0; i < drive->unsynced.size / sizeof *positions; i++) {
            observer_note_sync(drive->observer, drive->machine, positions[i]);
        }
        drive->unsynced.size = 0;
    }
    return code;
}

static void tap_evict(File *file)
{
    File inner = inner_file(file);

    inner_driver(file->disk)->evict(&inner);
}

static void tap_close(File *file)
{
    File inner = inner_file(file);

    inner_driver(file->disk)->close(&inner);
}

static const DiskDriver tap_driver = {
    .lock = tap_lock,
    .unlock = do_nothing,
    .list = tap_list,
    .make_directory = tap_make_directory,
    .rename = tap_rename,
    .remove = tap_remove,
    .sync_directory = tap_sync_directory,
    .open = tap_open,
    .read = tap_read,
    .write = tap_write,
    .sync = tap_sync,
    .evict = tap_evict,
    .close = tap_close,
    .release = do_nothing,
};

void drive_init(Drive *drive, const Machine *machine, Observer *observer)
{
    *drive = (Drive){.disk = {&tap_driver, "memory"}, machine, observer};
}

void drive_free(Drive *drive)
{
    buffer_free(&drive->unsynced);
    buffer_free(&drive->table);
}

void drive_restart(Drive *drive, Crash crash)
{
    memory_disk_restart(drive->machine->disk, crash);
    drive->disk.locked = false;
    drive->disk.sync_failed = false;
    drive->calls_until_error = 0;
    drive->gave_error = false;
    drive->sync_failed = false;
    drive->unsynced.size = 0;
}
