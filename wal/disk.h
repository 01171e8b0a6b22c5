/* The files under one data directory. Paths are relative to it, and "." is the directory itself.
 *
 * A call fails with STATUS_NO_SPACE on a full disk, STATUS_DAMAGED if a file that it needs is
 * missing, and otherwise STATUS_DISK. Any thread may use a Disk; one at a time uses a File. */
#pragma once

#include "wal/base/bytes.h"
#include "wal/base/error.h"

#include <stdatomic.h>

/* After a power loss, each unsynced sector is wholly old or wholly new. */
#define SECTOR_BYTES ((size_t)512)
/* The kernel writes whole pages, so a write disturbs the rest of its page. */
#define DISK_PAGE_BYTES (4 * KIB)
/* A long file is synced in steps of this size, so that the WAL's syncs never queue behind more. */
#define SYNC_STEP_BYTES MIB

typedef struct Disk Disk;

typedef struct Path {
    char text[272];
} Path;

Path path_format(const char *format, ...) PRINTF_LIKE(1, 2);

typedef enum FileMode {
    FILE_READ,
    FILE_UPDATE,
    FILE_CREATE, /* as FILE_UPDATE, but a missing file is made */
} FileMode;

/* All zeros is a closed file. */
typedef struct File {
    Disk *disk;
    int handle;
    uint64_t size; /* when it was opened */
    Path path;
} File;

typedef struct DirectoryEntry {
    Path path;
    uint64_t size;
    bool is_directory;
} DirectoryEntry;

/* All zeros is empty. Release `entries` with free(). */
typedef struct Listing {
    DirectoryEntry *entries;
    size_t count;
} Listing;

/* The real disk. Makes the directory, private to its owner, if it is missing. */
MUST_USE Status disk_open_directory(const char *path, Disk **disk, Error *error);
/* The real disk. STATUS_USAGE if the directory is missing. */
MUST_USE Status disk_open_existing(const char *path, Disk **disk, Error *error);
void disk_close(Disk *disk);

/* STATUS_USAGE if anyone, in this process or another, holds the lock. */
MUST_USE Status disk_lock(Disk *disk, Error *error);
void disk_unlock(Disk *disk);

/* Adds the entries of `directory` to the listing, which is then in order of path. */
MUST_USE Status disk_list(Disk *disk, const char *directory, Listing *listing, Error *error);
/* Succeeds if the directory is already there. */
MUST_USE Status disk_make_directory(Disk *disk, const char *path, Error *error);
/* Atomic, and replaces `to`. The simulated disk renames only files, within one directory. */
MUST_USE Status disk_rename(Disk *disk, const char *from, const char *to, Error *error);
/* Succeeds if the file is already gone. An open file stays readable. */
MUST_USE Status disk_remove(Disk *disk, const char *path, Error *error);
/* The same for a long file that nobody is about to open. Freeing its blocks all at once can hold up
 * every sync on the device, so this frees them in steps and takes longer. */
MUST_USE Status disk_remove_gradually(Disk *disk, const char *path, Error *error);
/* Removes a file that nothing refers to, if it can. Recovery removes those that stay. */
void disk_discard(Disk *disk, const char *path);
/* Makes the directory's names durable. Fails as file_sync does. */
MUST_USE Status disk_sync_directory(Disk *disk, const char *path, Error *error);

MUST_USE Status file_open(Disk *disk, const char *path, FileMode mode, File *file, Error *error);
/* A new, empty file takes the name. */
MUST_USE Status file_open_new(Disk *disk, const char *path, File *file, Error *error);
/* Appends exactly `size` bytes to `out`. */
MUST_USE Status file_read(File *file, uint64_t offset, size_t size, Buffer *out, Error *error);
MUST_USE Status file_write(File *file, uint64_t offset, Bytes bytes, Error *error);
/* A failure is STATUS_DISK whatever its cause, and every later change or sync on the disk fails
 * too: the kernel may have dropped the pages, and would report success for a second try. */
MUST_USE Status file_sync(File *file, Error *error);
/* One write, then one sync. */
MUST_USE Status file_write_durably(File *file, uint64_t offset, Bytes bytes, Error *error);
/* Drops the file's clean pages from the cache, so that reads see what the device holds. */
void file_evict(File *file);
/* The same by name, if the file can be opened. */
void disk_evict(Disk *disk, const char *path);
void file_close(File *file);

/* What a kind of disk provides. Each call that can fail returns 0 or an errno value. */
typedef struct DiskDriver {
    int (*lock)(Disk *disk);
    void (*unlock)(Disk *disk);
    int (*list)(Disk *disk, const char *directory, Listing *listing);
    int (*make_directory)(Disk *disk, const char *path);
    int (*rename)(Disk *disk, const char *from, const char *to);
    int (*remove)(Disk *disk, const char *path);
    int (*sync_directory)(Disk *disk, const char *path);
    int (*open)(File *file, FileMode mode); /* sets `handle` and `size` */
    int (*read)(File *file, uint64_t offset, size_t size, uint8_t *out);
    int (*write)(File *file, uint64_t offset, Bytes bytes);
    int (*sync)(File *file);
    void (*evict)(File *file);
    void (*free_gradually)(File *file); /* once nothing else refers to it; may be NULL */
    void (*close)(File *file);
    void (*release)(Disk *disk);
} DiskDriver;

/* A driver embeds this in its own state. */
struct Disk {
    const DiskDriver *driver;
    const char *name; /* for messages */
    atomic_bool locked;
    atomic_bool sync_failed;
};

/* For drivers. */
void listing_add(Listing *listing, DirectoryEntry entry);
void listing_sort(Listing *listing);
