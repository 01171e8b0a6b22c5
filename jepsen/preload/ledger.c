/* Calls that calls.c replaces are made here through syscall(). */
#include "jepsen/preload/ledger.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

#define RECORD_BYTES ((off_t)sizeof(UndoRecord))
#define DIRECTORY_FLAGS (O_RDONLY | O_DIRECTORY | O_CLOEXEC)
#define COPY "copy"

typedef struct Name {
    char text[32];
} Name;

static int ledger = -1;

void ledger_require(int condition, const char *what)
{
    if (!condition) {
        fprintf(stderr, "error: the preloaded library cannot %s: %s\n", what, strerror(errno));
        abort();
    }
}

int ledger_open(const char *path)
{
    ledger = open(path, DIRECTORY_FLAGS);
    ledger_require(ledger >= 0, "open its ledger");
    return ledger;
}

static struct stat facts_of(int handle)
{
    struct stat facts;

    ledger_require(fstat(handle, &facts) == 0, "examine a file");
    return facts;
}

static Name name_of(const char *kind, ino_t inode)
{
    Name name;

    (void)snprintf(name.text, sizeof name.text, "%s-%ju", kind, (uintmax_t)inode);
    return name;
}

static int open_undo(ino_t inode)
{
    int undo = openat(ledger, name_of("undo", inode).text, O_RDWR | O_CREAT | O_CLOEXEC, 0600);

    ledger_require(undo >= 0, "open an undo file");
    return undo;
}

static void forget_writes(ino_t inode)
{
    (void)syscall(SYS_unlinkat, ledger, name_of("undo", inode).text, 0);
}

/* A kill may have left part of a record, whose write then never began. */
static off_t end_of_records(int undo)
{
    return facts_of(undo).st_size / RECORD_BYTES * RECORD_BYTES;
}

static void write_whole(int file, const void *data, off_t size, off_t offset)
{
    ledger_require(syscall(SYS_pwrite64, file, data, size, offset) == size, "write");
}

void ledger_note_write(int file, int64_t offset, size_t size)
{
    struct stat facts = facts_of(file);

    /* An empty file may have the inode of one that was removed unsynced. */
    if (facts.st_size == 0) {
        forget_writes(facts.st_ino);
    }
    int undo = open_undo(facts.st_ino);
    off_t end = end_of_records(undo);
    int64_t sector = offset - offset % UNDO_SECTOR_BYTES;

    /* Past the end of the file there is only the size to note, and one record does that. */
    do {
        UndoRecord record = {.offset = sector, .file_size = facts.st_size};

        ledger_require(pread(file, record.sector, UNDO_SECTOR_BYTES, sector) >= 0, "read");
        write_whole(undo, &record, RECORD_BYTES, end);
        end += RECORD_BYTES;
        sector += UNDO_SECTOR_BYTES;
    } while (sector < offset + (int64_t)size && sector < facts.st_size);
    (void)close(undo);
}

void ledger_drop_writes(int handle)
{
    struct stat facts = facts_of(handle);
    char path[32];

    if (!S_ISREG(facts.st_mode)) {
        return;
    }
    /* The handle itself may be for reading only. */
    (void)snprintf(path, sizeof path, "/proc/self/fd/%d", handle);
    int file = open(path, O_WRONLY | O_CLOEXEC);
    int undo = open_undo(facts.st_ino);
    UndoRecord record = {.file_size = facts.st_size};

    for (off_t at = end_of_records(undo) - RECORD_BYTES; at >= 0; at -= RECORD_BYTES) {
        ledger_require(pread(undo, &record, sizeof record, at) == RECORD_BYTES, "read");
        write_whole(file, record.sector, UNDO_SECTOR_BYTES, record.offset);
    }
    ledger_require(ftruncate(file, record.file_size) == 0, "truncate");
    (void)close(undo);
    (void)close(file);
    forget_writes(facts.st_ino);
}

static DIR *open_listing(int base, const char *path)
{
    DIR *listing = fdopendir(openat(base, path, DIRECTORY_FLAGS));

    ledger_require(listing != NULL, "list a directory");
    return listing;
}

static const struct dirent *next_entry(DIR *listing)
{
    const struct dirent *entry = readdir(listing);

    while (entry != NULL && (strcmp(entry->d_name, ".") == 0 || strcmp(entry->d_name, "..") == 0)) {
        entry = readdir(listing);
    }
    return entry;
}

static DIR *open_empty_copy(void)
{
    (void)mkdirat(ledger, COPY, 0700);
    DIR *copy = open_listing(ledger, COPY);

    for (const struct dirent *entry = next_entry(copy); entry != NULL; entry = next_entry(copy)) {
        int flags = entry->d_type == DT_DIR ? AT_REMOVEDIR : 0;

        ledger_require(syscall(SYS_unlinkat, dirfd(copy), entry->d_name, flags) == 0, "unlink");
    }
    return copy;
}

/* The copy takes the place of the last in one step, since a kill may come at any time. */
static void copy_names(int directory, ino_t inode)
{
    Name name = name_of("names", inode);
    DIR *copy = open_empty_copy();
    DIR *names = open_listing(directory, ".");

    for (const struct dirent *entry = next_entry(names); entry != NULL; entry = next_entry(names)) {
        int result = entry->d_type == DT_DIR
                         ? mkdirat(dirfd(copy), entry->d_name, 0700)
                         : linkat(directory, entry->d_name, dirfd(copy), entry->d_name, 0);

        ledger_require(result == 0, "copy a name");
    }
    (void)closedir(names);
    (void)closedir(copy);
    (void)mkdirat(ledger, name.text, 0700);
    ledger_require(renameat2(ledger, COPY, ledger, name.text, RENAME_EXCHANGE) == 0, "rename");
}

void ledger_note_sync(int handle)
{
    struct stat facts = facts_of(handle);

    if (S_ISDIR(facts.st_mode)) {
        copy_names(handle, facts.st_ino);
    } else {
        forget_writes(facts.st_ino);
    }
}
