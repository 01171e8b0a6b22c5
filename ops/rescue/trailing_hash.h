/* Whatever "etcdctl snapshot save" writes ends with the SHA-256 of all that comes before. */
#pragma once

#include "wal/disk.h"

#define TRAILING_HASH_BYTES ((size_t)32)

/* Reads the whole file, a little at a time. STATUS_DAMAGED if the hash is wrong. */
MUST_USE Status trailing_hash_check(File *file, Error *error);
