/* Removes what lies below the horizon, on every node, in slices between commits. */
#include "node/replica/parts.h"

#define SLICE_VERSIONS 1024
/* After a pass that used up its budget, and while a grace period runs. */
#define PAUSE_MS 5

void sweeper_step(Replica *replica)
{
    const VacuumSettings *settings = &replica->settings->vacuum;
    Sweeper *sweeper = &replica->sweeper;

    if (replica->now_ms < sweeper->due_ms) {
        return;
    }
    size_t allowed =
        min_u64(SLICE_VERSIONS, settings->max_versions_per_pass - sweeper->pass_versions);
    size_t budget = allowed;
    uint64_t began_us = service_now_us(&replica->service);
    bool more = engine_sweep(replica->engine, &budget);

    sweeper->pass_versions += allowed - budget;
    sweeper->pass_us += service_now_us(&replica->service) - began_us;
    if (!more) {
        *sweeper = (Sweeper){.due_ms = replica->tick_ms};
    } else if (budget > 0 || sweeper->pass_versions >= settings->max_versions_per_pass ||
               sweeper->pass_us / 1000 >= settings->max_millis_per_pass) {
        *sweeper = (Sweeper){.due_ms = replica->now_ms + PAUSE_MS};
    }
    replica_wake_at(replica, sweeper->due_ms);
}
