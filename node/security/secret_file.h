/* Small files that hold keys, certificates and tokens' hashes, and the randomness behind them. */
#pragma once

#include "wal/base/bytes.h"
#include "wal/base/error.h"

#include <sys/types.h>

/* Fills an empty buffer with the file's text, less any byte order mark. A NUL follows it, outside
 * `size`. Fails with STATUS_USAGE. */
MUST_USE Status secret_file_read(const char *path, Buffer *text, Error *error);
/* Wipes it first. */
void secret_text_free(Buffer *text);

/* Puts the file in place whole, and durably. One that is replaced keeps its owner and permissions;
 * a new one gets these. Fails with STATUS_DISK. */
MUST_USE Status secret_file_write(const char *path, Bytes text, mode_t permissions, Error *error);

/* Waits until no other process holds the directory of this file. Close `*lock` to let go. */
MUST_USE Status secret_file_lock(const char *path, int *lock, Error *error);

void secret_fill_randomly(uint8_t *space, size_t size);
