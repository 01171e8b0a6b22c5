/* What the reserved spaces hold. Ids are 8 bytes, big-endian; values are MessagePack.
 *
 *   space      key                              value
 *   entries    index id, sort key, user key     the user key's size
 *   links      lease id, user key               nil
 *   indexes    name                             [state, id, ready, unique, prefix, field,
 *                                                progress, failure]
 *   clearings  id of a dropped or failed index  [the commit that gave it up, progress]
 *   leases     lease id                         [deadline_ms, ttl_ms], then any owner
 *   pins       name                             [view]
 *
 * From `indexes` on, a value starts with its priority: the number that orders the space's agenda.
 * Only catalog_accepts takes unchecked bytes. */
#pragma once

#include "engine/chain.h"
#include "wal/base/bounds.h"

#define ID_BYTES sizeof(uint64_t)
#define SPACE_FIRST_WITH_AGENDA SPACE_INDEXES
/* The longest string or bytes that an index takes. It bounds entries, and so cursors. */
#define INDEXED_BYTES_MAX (4 * KIB)
#define ENCODED_NIL bytes_of("\xc0", 1)

typedef struct Index {
    IndexInfo info;
    Bytes progress; /* the user key at which the build goes on; empty at its start */
} Index;

typedef struct Clearing {
    CommitId since;
    Bytes progress; /* the entry at which it goes on; empty at its start */
} Clearing;

typedef struct Lease {
    Millis deadline_ms;
    Millis ttl_ms;
    uint64_t owner; /* the confined author that it was granted to, or 0 */
} Lease;

/* Whether the key and the value, which is empty for a tombstone, have the space's shape. */
bool catalog_accepts(Space space, Bytes key, Bytes value);
uint64_t catalog_priority(Bytes value);

void catalog_pack_index(Buffer *out, const Index *index);
void catalog_pack_clearing(Buffer *out, Clearing clearing);
void catalog_pack_lease(Buffer *out, Lease lease);
void catalog_pack_pin(Buffer *out, CommitId view);

/* When the lease runs out if its time starts at that cluster time. */
static inline Millis lease_deadline(Lease lease, Millis cluster_ms)
{
    return cluster_ms + min_u64(lease.ttl_ms, UINT64_MAX - cluster_ms);
}

Index catalog_index(Bytes name, Bytes value);
Clearing catalog_clearing(Bytes value);
Lease catalog_lease(Bytes value);

/* Replaces what `out` holds with the id and then `rest`. */
Bytes catalog_key(Buffer *out, uint64_t id, Bytes rest);

typedef enum Indexing {
    INDEXING_NONE,
    INDEXING_ENTRY,
    INDEXING_TOO_LONG,
} Indexing;

/* Replaces what `out` holds with the key of the document's entry, or with nothing if it has none.
 * `document` is empty for an absent key. */
Indexing catalog_entry_key(const IndexInfo *index, Bytes key, Bytes document, Buffer *out);
/* The user key at the end of an entry's key, given a live version of the entry. */
Bytes catalog_entry_holder(Bytes entry_key, const Version *version);

/* The room that a range of keys is built in. All zeros is empty. */
typedef struct Bounds {
    Buffer from;
    Buffer to;
} Bounds;

KeyRange bounds_of_prefix(Bounds *bounds, Bytes prefix);
KeyRange bounds_of_id(Bounds *bounds, uint64_t id);
/* The entries of the index that hold values in the range. */
MUST_USE Status bounds_of_values(Bounds *bounds, CommitId index, const IndexRange *values,
                                 KeyRange *range, Error *error);
void bounds_free(Bounds *bounds);
