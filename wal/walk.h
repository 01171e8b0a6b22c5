/* Reads and checks the whole WAL, and decides how it ends. Changes nothing. */
#pragma once

#include "wal/manifest.h"
#include "wal/segment.h"

typedef struct WalkVisitor {
    void *context;
    Status (*batch)(void *context, Place place, const BatchHeader *header, Error *error);
} WalkVisitor;

typedef struct WalkEnd {
    Chain chain; /* after the last whole batch */
    Place next;  /* where a batch can follow it */
    Place torn;  /* a batch that was never acknowledged, if torn_bytes is not 0 */
    uint64_t torn_bytes;
} WalkEnd;

/* Visits each whole batch in the order of writing, overridden ones too. */
MUST_USE Status walk_log(Disk *disk, const Manifest *manifest, WalkVisitor visitor, WalkEnd *end,
                         Error *error);

/* The torn tail, for an operator; empty if there is none. */
void walk_describe_torn_tail(const WalkEnd *end, Recovery *recovery);
