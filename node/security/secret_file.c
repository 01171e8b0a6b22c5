#include "node/security/secret_file.h"

#include "wal/base/memory.h"
#include "wal/base/text.h"

#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <stdio.h>
#include <sys/file.h>
#include <sys/random.h>
#include <sys/stat.h>
#include <unistd.h>

#define FILE_BYTES_MAX (16 * MIB)
#define PIECE_BYTES (16 * KIB)

static Status explain(Status status, const char *action, const char *path, int code, Error *error)
{
    return FAIL(error, status, "cannot %s %s: %s", action, text_quote(bytes_of_string(path)).text,
                strerror(code));
}

/* Returns 0, or the errno; and so do the next three. */
static int read_all(int file, Buffer *text)
{
    ssize_t got = 0;

    do {
        text->size += (size_t)got;
        buffer_reserve(text, PIECE_BYTES);
        text->data[text->size] = '\0';
        if (text->size > FILE_BYTES_MAX) {
            return EFBIG;
        }
        got = read(file, text->data + text->size, PIECE_BYTES);
    } while (got > 0);
    return got < 0 ? errno : 0;
}

static int write_all(int file, Bytes text)
{
    while (text.size > 0) {
        ssize_t written = write(file, text.data, text.size);

        if (written < 0) {
            return errno;
        }
        text = bytes_after(text, (size_t)written);
    }
    return fsync(file) == 0 ? 0 : errno;
}

static int inherit(int file, const char *path, mode_t permissions)
{
    struct stat old;

    if (stat(path, &old) != 0) {
        return fchmod(file, permissions) == 0 ? 0 : errno;
    }
    return fchown(file, old.st_uid, old.st_gid) == 0 && fchmod(file, old.st_mode & ACCESSPERMS) == 0
               ? 0
               : errno;
}

static int open_directory_of(const char *path, int *directory)
{
    char *copy = memory_copy_string(path);

    *directory = open(dirname(copy), O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    int code = *directory < 0 ? errno : 0;
    free(copy);
    return code;
}

/* Windows' editors and shells write both of these. */
static Status check_encoding(const char *path, Buffer *text, Error *error)
{
    Bytes mark = bytes_of_string("\xef\xbb\xbf");
    Bytes bytes = buffer_bytes(text);

    if (bytes_start_with(bytes, bytes_of_string("\xff\xfe")) ||
        bytes_start_with(bytes, bytes_of_string("\xfe\xff"))) {
        return FAIL(error, STATUS_USAGE, "%s is in UTF-16; save it as UTF-8",
                    text_quote(bytes_of_string(path)).text);
    }
    if (bytes_start_with(bytes, mark)) {
        text->size -= mark.size;
        memmove(text->data, text->data + mark.size, text->size + 1);
    }
    return STATUS_OK;
}

Status secret_file_read(const char *path, Buffer *text, Error *error)
{
    int file = open(path, O_RDONLY | O_CLOEXEC);
    int code = file < 0 ? errno : read_all(file, text);

    if (file >= 0) {
        close(file);
    }
    return code == 0 ? check_encoding(path, text, error)
                     : explain(STATUS_USAGE, "read", path, code, error);
}

void secret_text_free(Buffer *text)
{
    if (text->data != NULL) {
        explicit_bzero(text->data, text->capacity);
    }
    buffer_free(text);
}

static int replace(const char *path, char *temporary, Bytes text, mode_t permissions)
{
    int file = mkostemp(temporary, O_CLOEXEC);

    if (file < 0) {
        return errno;
    }
    int code = inherit(file, path, permissions);
    code = code != 0 ? code : write_all(file, text);
    close(file);
    if (code == 0 && rename(temporary, path) != 0) {
        code = errno;
    }
    if (code != 0) {
        unlink(temporary);
    }
    return code;
}

Status secret_file_write(const char *path, Bytes text, mode_t permissions, Error *error)
{
    Buffer temporary = {0};
    int directory;
    int code = open_directory_of(path, &directory);

    if (code == 0) {
        buffer_printf(&temporary, "%s.XXXXXX", path);
        code = replace(path, (char *)temporary.data, text, permissions);
        code = code != 0 || fsync(directory) == 0 ? code : errno;
        buffer_free(&temporary);
        close(directory);
    }
    return code == 0 ? STATUS_OK : explain(STATUS_DISK, "write", path, code, error);
}

Status secret_file_lock(const char *path, int *lock, Error *error)
{
    int code = open_directory_of(path, lock);

    if (code == 0 && flock(*lock, LOCK_EX) != 0) {
        code = errno;
        close(*lock);
    }
    return code == 0 ? STATUS_OK : explain(STATUS_USAGE, "use the directory of", path, code, error);
}

void secret_fill_randomly(uint8_t *space, size_t size)
{
    while (size > 0) {
        ssize_t got = getrandom(space, size, 0);

        ASSERT(got > 0 || errno == EINTR);
        if (got > 0) {
            space += got;
            size -= (size_t)got;
        }
    }
}
