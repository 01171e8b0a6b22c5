/* The files under one data directory. Paths are relative to it. */
#pragma once

#include "wal/base/error.h"

typedef struct Disk Disk;

/* The real disk. Makes the directory, private to its owner, if it is missing. */
MUST_USE Status disk_open_directory(const char *path, Disk **disk, Error *error);
void disk_close(Disk *disk);
