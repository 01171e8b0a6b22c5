/* A user's file that appears whole or not at all. One at a time. */
#pragma once

#include "wal/disk.h"

/* Opens the directory that `path` is in. `*name` is the rest of the path. */
MUST_USE Status path_open_directory(const char *path, Disk **disk, const char **name, Error *error);

typedef struct NewFile {
    const char *path;
    bool overwrite;
    Disk *disk;
    File file; /* under a temporary name, which a signal that ends the process removes */
} NewFile;

/* STATUS_USAGE if the path is taken, and is not to be overwritten. Close it whatever happens. */
MUST_USE Status new_file_open(const char *path, bool overwrite, NewFile *new_file, Error *error);
/* Durably gives the file, which has been synced, its name. */
MUST_USE Status new_file_keep(NewFile *new_file, Error *error);
void new_file_close(NewFile *new_file);
