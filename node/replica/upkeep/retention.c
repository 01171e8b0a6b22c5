#include "node/replica/upkeep/retention.h"

#include "engine/view.h"

/* An idle cluster notes its time this often, or a restart would take the time since back. */
#define TIME_RECORD_MS 60000
/* Of the quota: the retention window is shortened at the first, until memory is at the second. */
#define PRESSURE_PERCENT 80
#define RELIEF_PERCENT 70
/* When the live data leaves less of the quota than this, the margins above shrink with the room. */
#define ROOM_PERCENT_LOW 40

CommitId retention_window_start(const ReplicaSettings *settings, Engine *engine, Millis now_ms)
{
    Millis window_ms = settings->vacuum.retention_window_ms;

    return now_ms < window_ms ? engine_horizon(engine)
                              : engine_commit_at(engine, now_ms - window_ms);
}

/* How much history fits with the live data under that share of the quota. History always gets
 * a part of the room that is left: with none, each commit would end every paged scan and watch. */
static uint64_t history_allowance(uint64_t quota, const EngineStats *stats, uint64_t percent)
{
    uint64_t live = stats->memory_bytes - min_u64(stats->version_log_bytes, stats->memory_bytes);
    uint64_t room = quota - min_u64(live, quota);
    uint64_t margin = quota / 100 * (100 - percent);

    return room - min_u64(margin, room / ROOM_PERCENT_LOW * (100 - percent));
}

static uint64_t retained_bytes(const EngineStats *stats)
{
    return stats->version_log_bytes - stats->sweepable_bytes;
}

static bool is_near_quota(uint64_t quota, const EngineStats *stats)
{
    return retained_bytes(stats) > history_allowance(quota, stats, PRESSURE_PERCENT);
}

CommitId retention_horizon(const ReplicaSettings *settings, Engine *engine, Millis now_ms)
{
    EngineStats stats = engine_stats(engine);
    CommitId horizon = retention_window_start(settings, engine, now_ms);

    if (settings->strict_retention || !is_near_quota(settings->max_memory, &stats)) {
        return horizon;
    }
    size_t excess_bytes =
        stats.version_log_bytes - history_allowance(settings->max_memory, &stats, RELIEF_PERCENT);
    return max_u64(horizon, engine_horizon_freeing(engine, excess_bytes));
}

bool retention_is_urgent(const ReplicaSettings *settings, Engine *engine)
{
    EngineStats stats = engine_stats(engine);

    return is_near_quota(settings->max_memory, &stats) ||
           retained_bytes(&stats) > settings->vacuum.log_high_water_bytes;
}

bool retention_has_housekeeping(const ReplicaSettings *settings, Engine *engine, Millis now_ms)
{
    EngineStats stats = engine_stats(engine);
    bool time_matters = stats.leases > 0 || stats.sessions > 0 ||
                        retention_window_start(settings, engine, now_ms) < engine_published(engine);

    return engine_has_idle_sessions(engine, now_ms) ||
           (time_matters && now_ms >= stats.cluster_ms + TIME_RECORD_MS);
}
