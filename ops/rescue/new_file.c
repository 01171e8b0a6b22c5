#include "ops/rescue/new_file.h"

#include "ops/command/arguments.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <limits.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

static char temporary_path[PATH_MAX + sizeof(Path)];

Status path_open_directory(const char *path, Disk **disk, const char **name, Error *error)
{
    const char *slash = strrchr(path, '/');
    char directory[PATH_MAX] = ".";

    *name = slash != NULL ? slash + 1 : path;
    if (**name == '\0' || strlen(*name) > NAME_MAX || strlen(path) >= PATH_MAX) {
        return FAIL_USAGE(error, "give the path of a file", "\"%s\" cannot name a file", path);
    }
    if (slash != NULL) {
        (void)snprintf(directory, sizeof directory, "%.*s", (int)max_u64((size_t)(slash - path), 1),
                       path);
    }
    if (access(directory, R_OK | X_OK) != 0) {
        return FAIL_USAGE(error, "check the path", "cannot open the directory %s: %s", directory,
                          strerror(errno));
    }
    return disk_open_existing(directory, disk, error);
}

static void remove_and_end(int number)
{
    (void)unlink(temporary_path);
    (void)signal(number, SIG_DFL);
    (void)raise(number);
}

static void catch_signals(void)
{
    static const int numbers[] = {SIGHUP, SIGINT, SIGTERM};

    for (size_t i = 0; i < COUNT_OF(numbers); i++) {
        if (signal(numbers[i], remove_and_end) == SIG_IGN) {
            (void)signal(numbers[i], SIG_IGN);
        }
    }
    /* So that a limit on the size of files is an error like any other. */
    (void)signal(SIGXFSZ, SIG_IGN);
}

static Status refuse_taken(const char *path, Error *error)
{
    return FAIL_USAGE(error, "choose another name, or replace it with --overwrite", "%s exists",
                      path);
}

Status new_file_open(const char *path, bool overwrite, NewFile *new_file, Error *error)
{
    struct stat facts;
    const char *name;
    bool exists = lstat(path, &facts) == 0;

    *new_file = (NewFile){path, overwrite};
    if (exists && !S_ISREG(facts.st_mode)) {
        return FAIL_USAGE(error, "give the path of a new file", "%s is not a regular file", path);
    }
    if (exists && !overwrite) {
        return refuse_taken(path, error);
    }
    TRY(path_open_directory(path, &new_file->disk, &name, error));

    Path temporary = path_format("%.200s.%08" PRIx32 ".partial", name, arc4random());
    (void)snprintf(temporary_path, sizeof temporary_path, "%s/%s", new_file->disk->name,
                   temporary.text);
    catch_signals();
    return file_open_new(new_file->disk, temporary.text, &new_file->file, error);
}

/* Some file systems cannot rename without replacing, and others cannot link. */
static int take_free_name(const char *path)
{
    int result = renameat2(AT_FDCWD, temporary_path, AT_FDCWD, path, RENAME_NOREPLACE);

    return result != 0 && errno == EINVAL ? link(temporary_path, path) : result;
}

Status new_file_keep(NewFile *new_file, Error *error)
{
    const char *path = new_file->path;

    if ((new_file->overwrite ? rename(temporary_path, path) : take_free_name(path)) == 0) {
        return disk_sync_directory(new_file->disk, ".", error);
    }
    return errno == EEXIST ? refuse_taken(path, error)
                           : FAIL(error, STATUS_DISK, "cannot make %s: %s", path, strerror(errno));
}

void new_file_close(NewFile *new_file)
{
    if (new_file->file.disk != NULL) {
        file_close(&new_file->file);
        (void)unlink(temporary_path);
    }
    disk_close(new_file->disk);
}
