/* The time, as requests and readers are given it. */
#pragma once

#include "wal/base/base.h"

/* A monotonic clock. Any thread. */
typedef struct Clock {
    void *context;
    Millis (*now_ms)(void *context);
    uint64_t (*now_us)(void *context); /* for measurements only */
} Clock;

static inline Millis clock_now(const Clock *clock)
{
    return clock->now_ms(clock->context);
}
