/* What etcd keeps in its buckets. Each row is checked alone, and a bad one is STATUS_DAMAGED. */
#pragma once

#include "engine/proposal.h"
#include "ops/rescue/etcd/bolt.h"

/* etcd's longest, which is 285 years. */
#define ETCD_TTL_MS_MAX ((Millis)9000000000 * 1000)

/* What one revision did to a key, and where the file has the value. */
typedef struct Row {
    CommitId revision;
    CommitId created;
    uint64_t version; /* 0 for a deletion */
    LeaseId lease;
    uint64_t offset;
    uint32_t size;
    bool too_large; /* the key or the value, for Tidemark */
} Row;

/* The key is empty in a row that only takes up a revision, as "etcdutl snapshot restore
 * --bump-revision" leaves one. It is valid during the call. */
typedef Status (*RowVisitor)(void *context, Bytes key, const Row *row, Error *error);
typedef void (*LeaseVisitor)(void *context, LeaseId id, Millis ttl_ms);

/* STATUS_USAGE if the database is another program's. */
MUST_USE Status buckets_check_present(const Bolt *bolt, Error *error);
/* The revision that etcd has compacted to, or has begun to; 0 if none. */
MUST_USE Status buckets_compacted(const Bolt *bolt, CommitId *revision, Error *error);
/* In the order in which they were written. */
MUST_USE Status buckets_each_row(const Bolt *bolt, RowVisitor visit, void *context, Error *error);
/* Appends a put's value, as a string if it is UTF-8 and otherwise as bytes. STATUS_TOO_LARGE if the
 * row is. */
MUST_USE Status buckets_pack_value(const Bolt *bolt, const Row *row, Buffer *out, Error *error);
MUST_USE Status buckets_each_lease(const Bolt *bolt, LeaseVisitor visit, void *context,
                                   Error *error);
MUST_USE Status buckets_count_auth(const Bolt *bolt, uint64_t *users, uint64_t *roles,
                                   Error *error);
