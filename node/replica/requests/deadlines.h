/* Ends the calls that have waited long enough, in whichever queue they are. */
#pragma once

#include "node/replica/requests/freshness.h"
#include "node/replica/requests/writes.h"

#define DEADLINE_QUEUES_MAX 16

typedef struct Deadlines {
    const Context *context;
    const Founders *founders;
    const Leadership *leadership;
    Calls *calls;
    const Writes *writes;
    Feeds *feeds;
    const Freshness *freshness;

    CallQueue *queues[DEADLINE_QUEUES_MAX];
    size_t count;
} Deadlines;

void deadlines_init(Deadlines *deadlines, const Context *context, const Founders *founders,
                    const Leadership *leadership, Calls *calls, const Writes *writes, Feeds *feeds,
                    const Freshness *freshness);
/* Queues are looked over in the order of these calls, and the feeds last. */
void deadlines_watch(Deadlines *deadlines, CallQueue *queue);

/* Once the node is stopping, this also ends those that it need not wait for, and once it has
 * stopped, all. */
void deadlines_expire(Deadlines *deadlines);
/* Feeds do not count. */
bool deadlines_have_calls(const Deadlines *deadlines);
