/* The file `verdict`: why a directory whose files are whole must not be used. It is an envelope:
 *
 *   "TIDE-BAD": the size of the message; then the message and the hint
 *
 * The name alone is the verdict, and the contents only give the reason. So it holds when a full
 * disk or a crash leaves the file empty or torn. */
#pragma once

#include "wal/disk.h"

#define VERDICT_PATH "verdict"

/* STATUS_OK once the name is durable, with or without the reason. */
MUST_USE Status verdict_file_write(Disk *disk, const Error *verdict, Error *error);
/* STATUS_DAMAGED, with the verdict's message and hint, if the directory has one. */
MUST_USE Status verdict_file_check(Disk *disk, Error *error);
