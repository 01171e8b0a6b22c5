/* What all disks share: the wording of errors, and the rule that a failed sync is final. */
#include "wal/disk.h"

#include "wal/base/memory.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>

Path path_format(const char *format, ...)
{
    Path path;
    va_list arguments;

    va_start(arguments, format);
    int size = vsnprintf(path.text, sizeof path.text, format, arguments);
    va_end(arguments);
    ASSERT(size >= 0 && (size_t)size < sizeof path.text);
    return path;
}

void listing_add(Listing *listing, DirectoryEntry entry)
{
    listing->entries = memory_resize(listing->entries, listing->count + 1, sizeof entry);
    listing->entries[listing->count++] = entry;
}

static Status outcome(const Disk *disk, int code, const char *action, const char *path,
                      Error *error)
{
    char reason[128];

    if (code == 0) {
        return STATUS_OK;
    }
    if (code == ENOENT) {
        return FAIL(error, STATUS_DAMAGED, "%s is missing from %s", path, disk->name);
    }
    Status status = code == ENOSPC || code == EDQUOT ? STATUS_NO_SPACE : STATUS_DISK;

    error_format(error, status, "cannot %s %s/%s: %s", action, disk->name, path,
                 strerror_r(code, reason, sizeof reason));
    if (status == STATUS_NO_SPACE) {
        error_format_hint(error, "free some space on that file system");
    } else if (code == EMFILE || code == ENFILE) {
        error_format_hint(error, "raise the limit on open files");
    } else {
        error_format_hint(error, "check the device, and the owner and mode of the files");
    }
    return status;
}

static Status sync_outcome(Disk *disk, int code, const char *path, Error *error)
{
    if (outcome(disk, code, "sync", path, error) == STATUS_OK) {
        return STATUS_OK;
    }
    disk->sync_failed = true;
    error->status = STATUS_DISK;
    return STATUS_DISK;
}

static Status check_trusted(const Disk *disk, Error *error)
{
    if (disk->sync_failed) {
        return FAIL(error, STATUS_DISK, "cannot change %s: an earlier sync failed", disk->name);
    }
    return STATUS_OK;
}

void disk_close(Disk *disk)
{
    if (disk != NULL) {
        disk->driver->release(disk);
    }
}

Status disk_lock(Disk *disk, Error *error)
{
    int code = disk->locked ? EWOULDBLOCK : disk->driver->lock(disk);

    if (code == EWOULDBLOCK) {
        error_format(error, STATUS_USAGE, "%s is in use by another process", disk->name);
        error_format_hint(error, "stop that process, or give each node its own data directory");
        return STATUS_USAGE;
    }
    disk->locked = code == 0;
    return outcome(disk, code, "lock", ".", error);
}

void disk_unlock(Disk *disk)
{
    disk->driver->unlock(disk);
    disk->locked = false;
}

static int compare_entries(const void *a, const void *b)
{
    return strcmp(((const DirectoryEntry *)a)->path.text, ((const DirectoryEntry *)b)->path.text);
}

void listing_sort(Listing *listing)
{
    if (listing->count > 0) {
        qsort(listing->entries, listing->count, sizeof *listing->entries, compare_entries);
    }
}

Status disk_list(Disk *disk, const char *directory, Listing *listing, Error *error)
{
    TRY(outcome(disk, disk->driver->list(disk, directory, listing), "list", directory, error));
    listing_sort(listing);
    return STATUS_OK;
}

Status disk_make_directory(Disk *disk, const char *path, Error *error)
{
    TRY(check_trusted(disk, error));
    int code = disk->driver->make_directory(disk, path);

    return outcome(disk, code == EEXIST ? 0 : code, "make", path, error);
}

Status disk_rename(Disk *disk, const char *from, const char *to, Error *error)
{
    TRY(check_trusted(disk, error));
    return outcome(disk, disk->driver->rename(disk, from, to), "rename", from, error);
}

Status disk_remove(Disk *disk, const char *path, Error *error)
{
    TRY(check_trusted(disk, error));
    int code = disk->driver->remove(disk, path);

    return outcome(disk, code == ENOENT ? 0 : code, "remove", path, error);
}

Status disk_remove_gradually(Disk *disk, const char *path, Error *error)
{
    File file = {.disk = disk, .path = path_format("%s", path)};

    if (disk->driver->free_gradually == NULL || disk->driver->open(&file, FILE_UPDATE) != 0) {
        return disk_remove(disk, path, error);
    }
    Status status = disk_remove(disk, path, error);

    disk->driver->free_gradually(&file);
    file_close(&file);
    return status;
}

void disk_discard(Disk *disk, const char *path)
{
    if (!disk->sync_failed) {
        (void)disk->driver->remove(disk, path);
    }
}

Status disk_sync_directory(Disk *disk, const char *path, Error *error)
{
    TRY(check_trusted(disk, error));
    return sync_outcome(disk, disk->driver->sync_directory(disk, path), path, error);
}

Status file_open(Disk *disk, const char *path, FileMode mode, File *file, Error *error)
{
    File opened = {.disk = disk, .path = path_format("%s", path)};

    *file = (File){0};
    TRY(outcome(disk, disk->driver->open(&opened, mode), "open", path, error));
    *file = opened;
    return STATUS_OK;
}

Status file_open_new(Disk *disk, const char *path, File *file, Error *error)
{
    TRY(disk_remove(disk, path, error));
    return file_open(disk, path, FILE_CREATE, file, error);
}

Status file_read(File *file, uint64_t offset, size_t size, Buffer *out, Error *error)
{
    int code = file->disk->driver->read(file, offset, size, buffer_extend(out, size));

    if (code != 0) {
        out->size -= size;
    }
    return outcome(file->disk, code, "read", file->path.text, error);
}

Status file_write(File *file, uint64_t offset, Bytes bytes, Error *error)
{
    Disk *disk = file->disk;

    TRY(check_trusted(disk, error));
    return outcome(disk, disk->driver->write(file, offset, bytes), "write", file->path.text, error);
}

Status file_sync(File *file, Error *error)
{
    TRY(check_trusted(file->disk, error));
    return sync_outcome(file->disk, file->disk->driver->sync(file), file->path.text, error);
}

Status file_write_durably(File *file, uint64_t offset, Bytes bytes, Error *error)
{
    TRY(file_write(file, offset, bytes, error));
    return file_sync(file, error);
}

void file_evict(File *file)
{
    file->disk->driver->evict(file);
}

void file_close(File *file)
{
    if (file->disk != NULL) {
        file->disk->driver->close(file);
        file->disk = NULL;
    }
}

void disk_evict(Disk *disk, const char *path)
{
    File file;
    Error error;

    if (file_open(disk, path, FILE_READ, &file, &error) == STATUS_OK) {
        file_evict(&file);
        file_close(&file);
    }
}
