/* Who a request is from, as far as the data cares: what it owns, and which keys it may reach. */
#pragma once

#include "wal/base/bytes.h"
#include "wal/base/error.h"

/* All zeros is nobody in particular, who may reach every key. */
typedef struct Author {
    uint64_t id;
    Bytes prefixes; /* encoded strings, one after another; empty for every key */
} Author;

static inline bool author_is_confined(const Author *author)
{
    return author->prefixes.size > 0;
}

/* Whether the author may reach this key, and so every key that starts with it. */
bool author_reaches(const Author *author, Bytes key);
/* Whether the whole range lies within one of the prefixes. */
bool author_reaches_range(const Author *author, KeyRange range);
/* Fails with STATUS_FORBIDDEN unless the author reaches all that the index covers. Filtering a
 * wider one would still tell of other keys, through cursors and conflicts. */
MUST_USE Status author_check_index(const Author *author, Bytes name, Bytes prefix, Error *error);
