/* A file or standard input as a Source. SIGINT and SIGTERM make it fail instead of ending the
 * process, so that an import can still say what it committed. A second signal ends the process. */
#pragma once

#include "ops/files/input.h"

typedef struct FileSource {
    int descriptor;
    uint64_t size; /* 0 if it is not known */
    uint64_t offset;
} FileSource;

/* "-" is standard input. The source points to `file`. */
MUST_USE Status file_source_open(FileSource *file, const char *path, Source *source, Error *error);
void file_source_close(FileSource *file);

/* Fails if a signal has come. */
MUST_USE Status file_source_check_signal(Error *error);
/* The signal that has come, or 0. */
int file_source_signal(void);
