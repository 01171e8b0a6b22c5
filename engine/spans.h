/* A key's history over a run of views, newest first, as the spans in which it does not change. */
#pragma once

#include "engine/chain.h"

/* The views from `from`, and below `to`. */
typedef struct Views {
    CommitId from;
    CommitId to;
} Views;

typedef struct Span {
    const Version *version; /* what `views` show: NULL before the key's first */
    Views views;
    const Version *older;
    CommitId floor;
} Span;

/* Stands before the first span. `key` may be NULL. No sweep may have passed `views.from`. */
static inline Span spans_of(const TreeKey *key, Views views)
{
    return (Span){
        .views.from = views.to, .older = chain_at(key, views.to - 1), .floor = views.from};
}

/* False after the last. */
static inline bool span_next(Span *span)
{
    const Version *version = span->older;

    if (span->views.from <= span->floor) {
        return false;
    }
    span->version = version;
    span->views.to = span->views.from;
    span->views.from = version == NULL ? span->floor : max_u64(version->commit, span->floor);
    span->older = version == NULL ? NULL : version_older(version);
    return true;
}

/* Passes over the spans in which the key is absent. */
static inline bool span_next_live(Span *span)
{
    while (span_next(span)) {
        if (version_is_live(span->version)) {
            return true;
        }
    }
    return false;
}

static inline uint64_t views_count(Views views)
{
    return views.to - views.from;
}
