/* `changes` requests that wait for a commit in their range. Idle ones cost a commit nothing. */
#pragma once

#include "node/api/range_index.h"
#include "node/replica/log/staging.h"
#include "node/replica/requests/calls.h"

typedef struct Feeds {
    const Staging *staging;

    RangeIndex index;
    CommitId checked; /* no feed has news up to here */
} Feeds;

static inline Request *feed_in(RangeNode *node)
{
    return CONTAINER_OF(node, Request, reading.indexed);
}

void feeds_init(Feeds *feeds, const Staging *staging);

/* NEED_CHANGE. It is resumed at once if it has had news on its way here. */
void feeds_add(Feeds *feeds, Request *request);
/* Takes a feed out of the index, with no news. */
void feeds_remove(Feeds *feeds, Request *request);
/* After publishing: resumes those that have news. */
void feeds_wake(Feeds *feeds);
