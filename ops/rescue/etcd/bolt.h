/* Reads a database of bbolt, the B+tree in which etcd keeps its data. The file may hold any bytes
 * at all: what is cut or damaged is STATUS_DAMAGED. Only the pages from the root to one leaf are in
 * memory at a time, and a walk reads no page twice. */
#pragma once

#include "wal/disk.h"

/* As many as bolt_is_database needs. */
#define BOLT_SIGNATURE_BYTES ((size_t)20)

typedef struct Bolt {
    File *file;
    uint64_t page_bytes;
    uint64_t page_count; /* the file may be longer */
    uint64_t root;
} Bolt;

typedef struct BoltItem {
    Bytes key;
    Bytes value;
    uint64_t offset; /* of the value, in the file */
} BoltItem;

/* The item is valid during the call. A failure ends the walk. */
typedef Status (*BoltVisitor)(void *context, const BoltItem *item, Error *error);

bool bolt_is_database(Bytes start);

/* The file must outlive `bolt`, which needs no closing. */
MUST_USE Status bolt_open(File *file, Bolt *bolt, Error *error);

MUST_USE Status bolt_has_bucket(const Bolt *bolt, const char *name, bool *found, Error *error);
/* Visits a top-level bucket in order of key. One that is missing counts as empty, and one that
 * holds buckets as damaged. */
MUST_USE Status bolt_each(const Bolt *bolt, const char *bucket, BoltVisitor visit, void *context,
                          Error *error);
