/* `changes` requests that wait for a commit in their range.
 *
 * Each is filed under its anchor, a prefix that all keys of its range share. A changed key is
 * looked up once for each length of anchor in use, so idle feeds cost a commit nothing. */
#pragma once

#include "node/replica/log/staging.h"
#include "node/replica/requests/calls.h"

#define FEED_BUCKETS 1024

typedef struct Feeds {
    const Staging *staging;

    List buckets[FEED_BUCKETS];
    size_t count;
    uint64_t lengths; /* a bit for each length of anchor in use */
    CommitId checked; /* no feed has news up to here */
} Feeds;

void feeds_init(Feeds *feeds, const Staging *staging);

/* NEED_CHANGE. It is resumed at once if it has had news on its way here. */
void feeds_add(Feeds *feeds, Request *request);
/* Takes a feed out of its bucket, with no news. */
void feeds_remove(Feeds *feeds, Request *request);
/* After publishing: resumes those that have news. */
void feeds_wake(Feeds *feeds);
