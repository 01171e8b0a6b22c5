/* Finds, among many ranges, those that contain a key.
 *
 * Each is filed under its anchor, a prefix that all of its keys share. A key is looked up once for
 * each length of anchor in use, so ranges elsewhere cost it next to nothing. */
#pragma once

#include "wal/base/bytes.h"
#include "wal/base/list.h"

/* The range that a node stands for. It does not change while the node is in the index. */
typedef KeyRange RangeOf(List *node);

typedef struct RangeIndex {
    RangeOf *range_of;
    List *buckets;
    size_t bucket_count;
    size_t count;
    uint64_t lengths; /* a bit for each length of anchor in use */
} RangeIndex;

/* The buckets are the caller's, and outlive the index. */
void range_index_init(RangeIndex *index, RangeOf *range_of, List *buckets, size_t bucket_count);

void range_index_add(RangeIndex *index, List *node);
void range_index_remove(RangeIndex *index, List *node);

/* It may remove the node that it is given, and no other. */
typedef void RangeVisitor(void *context, List *node);

/* Visits the ranges that contain the key. One that stays in the index may be visited again. */
void range_index_find(RangeIndex *index, Bytes key, RangeVisitor *visit, void *context);
void range_index_each(RangeIndex *index, RangeVisitor *visit, void *context);
