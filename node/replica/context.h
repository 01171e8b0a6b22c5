/* What every part of a replica is given: the host, the clock, the log, the counters, and whether
 * the node is stopping. Core thread, unless noted. */
#pragma once

#include "node/api/histogram.h"
#include "node/replica/host.h"

/* For `status` and the simulator. Each part counts its own. */
typedef struct Counters {
    uint64_t elections;
    uint64_t leader_changes;
    uint64_t write_conflicts;
    uint64_t truncations;
    uint64_t discards;
    uint64_t abandoned_proposals;
    uint64_t returned_forwards;
    uint64_t wal_reads;
    uint64_t checkpoints;
    uint64_t checkpoints_sent;
    uint64_t checkpoints_installed;
    uint64_t vacuum_passes;
    uint64_t retention_shortened;
    uint64_t disk_full;
    uint64_t rollbacks;
    uint64_t digests;
    uint64_t comparisons;
    uint64_t scrubs;
    Histogram commit_latency;
    Histogram sync_latency; /* any thread */
} Counters;

typedef struct Context {
    /* Any thread: these never change once the data directory is open. */
    const Host *host;
    const ReplicaSettings *settings;
    Incarnation incarnation;

    Millis now_ms;
    /* The clock less this process's own pauses. While it was not running it could hear nobody, so
     * that time is no evidence against the others. No safety depends on this clock. */
    Millis running_ms;
    Millis started_ms;   /* when recovery ended */
    Millis tick_ms;      /* when the next tick is due; there are two in a heartbeat */
    Millis wake_ms;      /* when the next step is due */
    Millis disk_full_ms; /* when that may be logged again */

    Counters counters;

    bool stopping;      /* a clean stop has been asked for */
    bool stopped;       /* nothing more is sent or begun */
    Error failure;      /* why, if the node stopped by itself */
    atomic_bool halted; /* any thread: long tasks give up */
} Context;

/* False if the clock has not moved. */
bool context_read_clock(Context *context);
/* Asks for a step at that time or before. */
void context_wake_at(Context *context, Millis at_ms);
/* Asks for another step straight after this one. */
void context_wake(Context *context);

/* Any thread. For measurements only. */
uint64_t context_now_us(const Context *context);
uint64_t context_random(const Context *context);
/* Random, and never 0. */
uint64_t context_random_id(const Context *context);

void context_log(const Context *context, LogLevel level, const char *format, ...) PRINTF_LIKE(3, 4);
/* Whether a standing complaint may be logged again; if so, notes that it was. */
bool context_may_repeat(const Context *context, Millis *next_ms);

/* Stops the node. Only the first failure is kept. Damage with no hint gets the hint to repair. */
void context_fail(Context *context, const Error *error);

static inline bool context_is_ending(const Context *context)
{
    return context->stopping || context->stopped;
}
