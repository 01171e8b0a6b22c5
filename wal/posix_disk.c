/* The real disk. The lock is an flock on the directory itself, so it ends with its process. */
#include "wal/base/memory.h"
#include "wal/disk.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

#define FILE_PERMISSIONS 0600
#define DIRECTORY_PERMISSIONS 0700
#define DIRECTORY_FLAGS (O_RDONLY | O_DIRECTORY | O_CLOEXEC)
#define FREE_STEP_BYTES (4 * MIB)
#define FREE_PAUSE_US_MAX 20000

typedef struct PosixDisk {
    Disk disk;
    int root;
    char *path;
} PosixDisk;

static int root_of(Disk *disk)
{
    return CONTAINER_OF(disk, PosixDisk, disk)->root;
}

static int code_of(int result)
{
    return result < 0 ? errno : 0;
}

static int posix_lock(Disk *disk)
{
    return code_of(flock(root_of(disk), LOCK_EX | LOCK_NB));
}

static void posix_unlock(Disk *disk)
{
    (void)flock(root_of(disk), LOCK_UN);
}

static int list_stream(DIR *stream, const char *directory, Listing *listing)
{
    for (;;) {
        struct stat facts;

        errno = 0;
        const struct dirent *entry = readdir(stream);
        if (entry == NULL) {
            return errno;
        }
        const char *name = entry->d_name;
        if (strcmp(name, ".") == 0 || strcmp(name, "..") == 0) {
            continue;
        }
        if (fstatat(dirfd(stream), name, &facts, AT_SYMLINK_NOFOLLOW) < 0) {
            return errno;
        }
        Path path = strcmp(directory, ".") == 0 ? path_format("%s", name)
                                                : path_format("%s/%s", directory, name);
        listing_add(listing,
                    (DirectoryEntry){path, (uint64_t)facts.st_size, S_ISDIR(facts.st_mode)});
    }
}

static int posix_list(Disk *disk, const char *directory, Listing *listing)
{
    int handle = openat(root_of(disk), directory, DIRECTORY_FLAGS);
    if (handle < 0) {
        return errno;
    }
    DIR *stream = fdopendir(handle);
    if (stream == NULL) {
        int code = errno;

        (void)close(handle);
        return code;
    }
    int code = list_stream(stream, directory, listing);

    (void)closedir(stream);
    return code;
}

static int posix_make_directory(Disk *disk, const char *path)
{
    return code_of(mkdirat(root_of(disk), path, DIRECTORY_PERMISSIONS));
}

static int posix_rename(Disk *disk, const char *from, const char *to)
{
    return code_of(renameat(root_of(disk), from, root_of(disk), to));
}

static int posix_remove(Disk *disk, const char *path)
{
    return code_of(unlinkat(root_of(disk), path, 0));
}

static int sync_directory_at(int base, const char *path)
{
    int handle = openat(base, path, DIRECTORY_FLAGS);
    if (handle < 0) {
        return errno;
    }
    int code = code_of(fsync(handle));

    (void)close(handle);
    return code;
}

static int posix_sync_directory(Disk *disk, const char *path)
{
    return sync_directory_at(root_of(disk), path);
}

static int posix_open(File *file, FileMode mode)
{
    static const int flags[] = {
        [FILE_READ] = O_RDONLY,
        [FILE_UPDATE] = O_RDWR,
        [FILE_CREATE] = O_RDWR | O_CREAT,
    };
    struct stat facts;

    file->handle =
        openat(root_of(file->disk), file->path.text, flags[mode] | O_CLOEXEC, FILE_PERMISSIONS);
    if (file->handle < 0) {
        return errno;
    }
    if (fstat(file->handle, &facts) < 0) {
        int code = errno;

        (void)close(file->handle);
        return code;
    }
    file->size = (uint64_t)facts.st_size;
    return 0;
}

/* Counts the result of one pread or pwrite. */
static int note_progress(ssize_t result, size_t *done)
{
    if (result > 0) {
        *done += (size_t)result;
        return 0;
    }
    if (result == 0) {
        return ENODATA;
    }
    return errno == EINTR ? 0 : errno;
}

static int posix_read(File *file, uint64_t offset, size_t size, uint8_t *out)
{
    int code = 0;

    for (size_t done = 0; done < size && code == 0;) {
        ssize_t result = pread(file->handle, out + done, size - done, (off_t)(offset + done));

        code = note_progress(result, &done);
    }
    return code;
}

static int posix_write(File *file, uint64_t offset, Bytes bytes)
{
    int code = 0;

    for (size_t done = 0; done < bytes.size && code == 0;) {
        Bytes rest = bytes_after(bytes, done);
        ssize_t result = pwrite(file->handle, rest.data, rest.size, (off_t)(offset + done));

        code = note_progress(result, &done);
    }
    return code;
}

static int posix_sync(File *file)
{
    return code_of(fdatasync(file->handle));
}

static void posix_evict(File *file)
{
    (void)posix_fadvise(file->handle, 0, 0, POSIX_FADV_DONTNEED);
}

/* The kernel grants a write lease only on a file that is open nowhere else, in any process. Whoever
 * breaks a lease causes a signal, so that is set to one which is ignored. */
static bool is_last_reference(int handle)
{
    struct stat facts;

    return fstat(handle, &facts) == 0 && facts.st_nlink == 0 &&
           fcntl(handle, F_SETSIG, SIGURG) == 0 && fcntl(handle, F_SETLEASE, F_WRLCK) == 0 &&
           fcntl(handle, F_SETLEASE, F_UNLCK) == 0;
}

static uint64_t monotonic_us(void)
{
    struct timespec now;

    (void)clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint64_t)now.tv_sec * 1000000 + (uint64_t)now.tv_nsec / 1000;
}

/* Leaves the device to others for as long as each step took. */
static void posix_free_gradually(File *file)
{
    if (!is_last_reference(file->handle)) {
        return;
    }
    for (uint64_t size = file->size; size > FREE_STEP_BYTES;) {
        uint64_t began_us = monotonic_us();

        size -= FREE_STEP_BYTES;
        if (ftruncate(file->handle, (off_t)size) < 0) {
            return;
        }
        (void)usleep((useconds_t)min_u64(monotonic_us() - began_us, FREE_PAUSE_US_MAX));
    }
}

static void posix_close(File *file)
{
    (void)close(file->handle);
}

static void posix_release(Disk *disk)
{
    PosixDisk *posix = CONTAINER_OF(disk, PosixDisk, disk);

    (void)close(posix->root);
    free(posix->path);
    free(posix);
}

static const DiskDriver posix_driver = {
    .lock = posix_lock,
    .unlock = posix_unlock,
    .list = posix_list,
    .make_directory = posix_make_directory,
    .rename = posix_rename,
    .remove = posix_remove,
    .sync_directory = posix_sync_directory,
    .open = posix_open,
    .read = posix_read,
    .write = posix_write,
    .sync = posix_sync,
    .evict = posix_evict,
    .free_gradually = posix_free_gradually,
    .close = posix_close,
    .release = posix_release,
};

static Status refuse_directory(const char *path, int code, Error *error)
{
    char reason[128];
    Status status = code == EIO || code == ENOSPC || code == EDQUOT ? STATUS_DISK : STATUS_USAGE;

    error_format(error, status, "cannot use %s as a data directory: %s", path,
                 strerror_r(code, reason, sizeof reason));
    error_format_hint(error, "name a directory that this user can read and write");
    return status;
}

Status disk_open_existing(const char *path, Disk **disk, Error *error)
{
    int root = open(path, DIRECTORY_FLAGS);
    if (root < 0) {
        return refuse_directory(path, errno, error);
    }
    PosixDisk *posix = NEW(PosixDisk);

    posix->root = root;
    posix->path = memory_copy_string(path);
    posix->disk.driver = &posix_driver;
    posix->disk.name = posix->path;
    *disk = &posix->disk;
    return STATUS_OK;
}

/* Makes the directory if it is missing, and its name durable. An earlier process may have made it
 * and died before the sync, so one that exists is synced too, where its parent allows that. */
static int make_durable_directory(const char *path)
{
    Buffer parent = {0};
    int made = code_of(mkdir(path, DIRECTORY_PERMISSIONS));

    if (made != 0 && made != EEXIST) {
        return made;
    }
    buffer_printf(&parent, "%s/..", path);
    int synced = sync_directory_at(AT_FDCWD, (const char *)parent.data);

    buffer_free(&parent);
    return made == 0 || synced == EIO ? synced : 0;
}

Status disk_open_directory(const char *path, Disk **disk, Error *error)
{
    char *prefix = memory_copy_string(path);
    size_t length = strlen(path);
    int code = 0;

    for (size_t end = 1; end <= length && code == 0; end++) {
        if (path[end] == '/' || end == length) {
            prefix[end] = '\0';
            code = make_durable_directory(prefix);
            prefix[end] = path[end];
        }
    }
    free(prefix);
    return code == 0 ? disk_open_existing(path, disk, error) : refuse_directory(path, code, error);
}
