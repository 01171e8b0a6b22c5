/* The status page's files, which embed.cmake compiles in from page/. */
#pragma once

#include "wal/base/bytes.h"

typedef struct PageFile {
    const char *path; /* without the first slash */
    const char *type;
    Bytes content;
} PageFile;

/* Ended by a file with no path. */
extern const PageFile PAGE_FILES[];

static inline const PageFile *page_find(Bytes path)
{
    for (const PageFile *file = PAGE_FILES; file->path != NULL; file++) {
        if (bytes_equal(path, bytes_of_string(file->path))) {
            return file;
        }
    }
    return NULL;
}
