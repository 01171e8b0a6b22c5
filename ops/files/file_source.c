#include "ops/files/file_source.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <stdatomic.h>
#include <sys/stat.h>
#include <unistd.h>

/* A signal may go to one of the library's threads, and so not interrupt a wait in this one. */
#define SIGNAL_CHECK_MS 100

static atomic_int caught_signal;

static void note_signal(int number)
{
    caught_signal = number;
}

static void catch_signal(int number)
{
    struct sigaction action = {.sa_handler = note_signal, .sa_flags = SA_RESETHAND | SA_RESTART};
    struct sigaction inherited;

    /* A shell has its background jobs ignore SIGINT. */
    if (sigaction(number, NULL, &inherited) == 0 && inherited.sa_handler != SIG_IGN) {
        sigaction(number, &action, NULL);
    }
}

int file_source_signal(void)
{
    return caught_signal;
}

Status file_source_check_signal(Error *error)
{
    return caught_signal == 0 ? STATUS_OK
                              : FAIL(error, STATUS_UNAVAILABLE, "the import was interrupted");
}

static Status read_file(void *context, uint8_t *place, size_t room, size_t *size, Error *error)
{
    FileSource *file = context;
    struct pollfd readable = {file->descriptor, POLLIN};

    for (;;) {
        int ready = poll(&readable, 1, SIGNAL_CHECK_MS);

        /* After the wait: Ctrl-C also ends what feeds a pipe, which must not pass for its end. */
        TRY(file_source_check_signal(error));
        if (ready == 0) {
            continue;
        }
        ssize_t got = ready < 0 ? -1 : read(file->descriptor, place, room);
        if (got >= 0) {
            *size = (size_t)got;
            file->offset += *size;
            return STATUS_OK;
        }
        if (errno != EINTR && errno != EAGAIN) {
            return FAIL(error, STATUS_DISK, "cannot read it: %s", strerror(errno));
        }
    }
}

Status file_source_open(FileSource *file, const char *path, Source *source, Error *error)
{
    struct stat facts;

    *file = (FileSource){strcmp(path, "-") == 0 ? STDIN_FILENO : open(path, O_RDONLY | O_CLOEXEC)};
    if (file->descriptor < 0 || fstat(file->descriptor, &facts) != 0) {
        return FAIL(error, STATUS_USAGE, "cannot open it: %s", strerror(errno));
    }
    if (S_ISDIR(facts.st_mode)) {
        return FAIL(error, STATUS_USAGE, "it is a directory, and import takes one file");
    }
    file->size = S_ISREG(facts.st_mode) ? (uint64_t)facts.st_size : 0;
    *source = (Source){read_file, file};
    catch_signal(SIGINT);
    catch_signal(SIGTERM);
    return STATUS_OK;
}

void file_source_close(FileSource *file)
{
    if (file->descriptor > STDIN_FILENO) {
        close(file->descriptor);
    }
}
