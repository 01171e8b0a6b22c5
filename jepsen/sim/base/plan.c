#include "jepsen/sim/base/plan.h"

#define PICK(dice, ...) \
    (((const uint64_t[]){__VA_ARGS__})[roll(dice, COUNT_OF(((const uint64_t[]){__VA_ARGS__})))])

#define HOUR_MS 3600000

static const unsigned usual_errand_weights[ERRAND_KIND_COUNT] = {
    [ERRAND_PUT] = 20,         [ERRAND_DELETE] = 4,
    [ERRAND_COMMIT] = 30,      [ERRAND_INDEX_CREATE] = 2,
    [ERRAND_INDEX_DROP] = 1,   [ERRAND_PIN_CREATE] = 1,
    [ERRAND_LEASE_GRANT] = 2,  [ERRAND_LEASE_RENEW] = 2,
    [ERRAND_LEASE_REVOKE] = 1, [ERRAND_VACUUM] = 2,
    [ERRAND_GET] = 12,         [ERRAND_SCAN] = 10,
    [ERRAND_QUERY] = 5,        [ERRAND_HISTORY] = 3,
    [ERRAND_CHANGES] = 4,      [ERRAND_DIGEST] = 2,
    [ERRAND_STATUS] = 1,       [ERRAND_CHECKPOINT] = 1,
    [ERRAND_LEASE_CREATE] = 2, [ERRAND_LEASE_REMAINING] = 1,
    [ERRAND_COMPACT] = 2,      [ERRAND_TXN] = 15,
};

size_t roll_weighted(Dice *dice, const unsigned *weights, size_t count)
{
    uint64_t total = 0;
    size_t place = 0;

    for (size_t i = 0; i < count; i++) {
        total += weights[i];
    }
    ASSERT(total > 0);
    for (uint64_t left = roll(dice, total); left >= weights[place]; place++) {
        left -= weights[place];
    }
    return place;
}

Plan plan_quiet(size_t members)
{
    return (Plan){
        .members = members,
        .settings =
            {
                .data = "memory",
                .heartbeat_ms = 50,
                .election_ms = 500,
                .disk_stall_ms = 3000,
                .max_memory = GIB,
                .segment_bytes = 32 * KIB,
                .checkpoint_wal_bytes = GIB,
                .vacuum = {.interval_ms = 5000,
                           .retention_window_ms = HOUR_MS,
                           .log_high_water_bytes = GIB,
                           .max_versions_per_pass = 250000,
                           .max_millis_per_pass = 50,
                           .reader_timeout_ms = HOUR_MS},
            },
        .network_us = 500,
        .disk_us = 1000,
        .core_us = 50,
    };
}

static void draw_settings(Dice *dice, Plan *plan)
{
    ReplicaSettings *settings = &plan->settings;
    VacuumSettings *vacuum = &settings->vacuum;

    settings->election_ms = PICK(dice, 150, 250, 500);
    settings->heartbeat_ms = settings->election_ms / PICK(dice, 5, 10);
    settings->disk_stall_ms = PICK(dice, 300, 1000, 3000);
    settings->segment_bytes = PICK(dice, 32, 32, 64, 256) * KIB;
    settings->checkpoint_wal_bytes = PICK(dice, 8, 32, 32, 128, 4096) * KIB;
    plan->tight_quota = one_in(dice, 10);
    if (plan->tight_quota) {
        settings->max_memory = (16 + roll(dice, 64)) * KIB;
        settings->strict_retention = one_in(dice, 3);
    }
    vacuum->enabled = !one_in(dice, 6);
    vacuum->interval_ms = PICK(dice, 20, 60, 200, 1000);
    vacuum->retention_window_ms = PICK(dice, 0, 0, 0, 100, 1500, HOUR_MS);
    vacuum->log_high_water_bytes = PICK(dice, 4 * KIB, GIB, GIB);
    vacuum->max_versions_per_pass = PICK(dice, 3, 50, 250000);
    vacuum->max_millis_per_pass = PICK(dice, 1, 50);
    vacuum->reader_timeout_ms = PICK(dice, 400, HOUR_MS, HOUR_MS);
    settings->verify.interval_ms = PICK(dice, 0, 100, 700);
    settings->verify.scrub_interval_ms = PICK(dice, 0, 0, 300);
    plan->etcd_machines = one_in(dice, 3) ? ALL_MACHINES : 0;
    plan->limits.append_bytes = PICK(dice, 0, 1, 300);
    plan->limits.window_bytes = PICK(dice, 0, 0, 400, 4000);
    plan->limits.cache_bytes = PICK(dice, 0, 1, 1, 2000);
}

static void draw_workload(Dice *dice, Plan *plan)
{
    plan->clients = 2 + roll(dice, CLIENTS_MAX - 1);
    plan->pin_holders = PICK(dice, 0, 1, 1, 2);
    plan->think_us = plan->clients * PICK(dice, 5, 15, 40) * MILLISECOND_US;
    plan->padding_bytes = one_in(dice, 40) ? 400 * KIB : PICK(dice, 0, 100, 3000, 20000);
    plan->lost_reply_odds = PICK(dice, 0, 10, 50);
    plan->burst_odds = PICK(dice, 0, 30, 8);
    plan->chase_odds = PICK(dice, 0, 8, 2);
    plan->long_commit_odds = one_in(dice, 10) ? 8 : 0;
    for (size_t kind = 0; kind < ERRAND_KIND_COUNT; kind++) {
        plan->errand_weights[kind] =
            usual_errand_weights[kind] * (unsigned)PICK(dice, 0, 1, 1, 1, 3);
    }
    plan->errand_weights[ERRAND_PUT] += 5;
    plan->errand_weights[ERRAND_PIN_DROP] = 3 * plan->errand_weights[ERRAND_PIN_CREATE];
}

static void draw_faults(Dice *dice, Plan *plan)
{
    /* Some promises hold only while every node is reachable, so some seeds have few faults. */
    bool mild = one_in(dice, 8);

    plan->network_us = PICK(dice, 200, 2000, mild ? 2000 : 15000);
    plan->disk_us = PICK(dice, 300, 3000, mild ? 3000 : 20000);
    plan->core_us = PICK(dice, 20, 300, 2000);
    plan->drift_percent = PICK(dice, 0, 2, 25);
    plan->storm_us = PICK(dice, 8, 12, 20) * plan->settings.election_ms * MILLISECOND_US;
    plan->fault_interval_us = plan->storm_us / (mild ? 2 : PICK(dice, 6, 15, 40));
    plan->hold_odds = PICK(dice, 0, 0, 0, 1, 3);
    if (!mild) {
        plan->loss_odds = PICK(dice, 0, 0, 100, 10);
        plan->late_odds = PICK(dice, 0, 0, 200, 15);
        plan->double_odds = PICK(dice, 0, 100, 10);
        plan->slow_job_odds = PICK(dice, 0, 100, 15);
        plan->ambush_odds = PICK(dice, 0, 10, 3);
    }
    for (size_t kind = 0; kind < FAULT_KIND_COUNT; kind++) {
        plan->fault_weights[kind] = (unsigned)PICK(dice, 0, 0, 0, 1, 2, 6);
    }
    plan->fault_weights[roll(dice, FAULT_KIND_COUNT)] += 3;
    plan->grows = plan->members == 1 && one_in(dice, 2);
    if (plan->grows) {
        plan->fault_weights[FAULT_MEMBER_CHANGE] += 20;
        plan->fault_weights[FAULT_ROLLBACK] += 1;
    }
}

Plan plan_draw(Dice *dice)
{
    Plan plan = plan_quiet(PICK(dice, 1, 3, 3, 3, 3, 3, 5, 5));

    draw_settings(dice, &plan);
    draw_workload(dice, &plan);
    draw_faults(dice, &plan);
    return plan;
}
