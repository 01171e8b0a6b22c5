/* The limits that users can see. Servers and clients must agree on them. */
#pragma once

#include "wal/base/base.h"

#define KEY_BYTES_MAX (4 * KIB)
#define VALUE_BYTES_MAX (4 * MIB)
#define VALUE_DEPTH_MAX 24
#define REQUEST_BYTES_MAX (16 * MIB)
#define COMMIT_WRITES_MAX 100000
#define PAGE_BYTES (4 * MIB)
/* A page is closed by the entry that fills it, so a reply can be a whole entry longer. */
#define REPLY_BYTES_MAX (16 * MIB)
/* Names of indexes, pins and sessions, and paths of fields. */
#define NAME_BYTES_MAX 255
/* `add` and `patch` make a record longer than its request. */
#define RECORD_BYTES_MAX (32 * MIB)
#define TIMEOUT_MS_DEFAULT 5000
#define TIMEOUT_MS_MAX 3600000
