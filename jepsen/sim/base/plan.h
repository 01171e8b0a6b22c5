/* All that a seed decides before its run begins: the cluster, its settings, and the mix of requests
 * and faults. Each seed leaves some kinds out, so that the others get to act on each other. */
#pragma once

#include "engine/tests/dice.h"
#include "jepsen/sim/base/errand.h"
#include "node/settings/settings.h"

#define MACHINES_MAX 7
#define ALL_MACHINES ((1U << MACHINES_MAX) - 1)
#define CLIENTS_MAX 8

typedef enum FaultKind {
    FAULT_ISOLATE,
    FAULT_SPLIT,
    FAULT_CUT_LINK,
    FAULT_ONE_WAY,
    FAULT_LAG,
    FAULT_BREAK_CONNECTION,
    FAULT_PAUSE,
    FAULT_FREEZE,
    FAULT_CLOCK_JUMP,
    FAULT_CRASH,
    FAULT_CRASH_IN_JOB,
    FAULT_BLACKOUT,
    FAULT_CLEAN_STOP,
    FAULT_FAILED_SYNC,
    FAULT_DISK_ERROR,
    FAULT_FULL_DISK,
    FAULT_HUNG_DISK,
    FAULT_WIPE,
    FAULT_ROLLBACK,
    FAULT_TRANSFER,
    FAULT_MEMBER_CHANGE,
    FAULT_KIND_COUNT,
} FaultKind;

/* Raft's limits, which are no settings. Zero keeps the replica's own. */
typedef struct Limits {
    size_t append_bytes;
    size_t window_bytes;
    size_t cache_bytes;
} Limits;

/* Odds are one in so many, and 0 is never. */
typedef struct Plan {
    size_t members;
    bool grows;               /* members are added often, and never removed */
    ReplicaSettings settings; /* but for what names a node */
    Limits limits;
    bool tight_quota;
    unsigned etcd_machines; /* a bit for each that has the setting `etcd`, from machine 1 on */

    Micros network_us; /* the usual longest delays */
    Micros disk_us;
    Micros core_us;
    uint64_t drift_percent;
    uint64_t loss_odds;
    uint64_t late_odds;
    uint64_t double_odds;
    uint64_t slow_job_odds;
    uint64_t ambush_odds; /* of a fault at a moment at which it does most harm */
    uint64_t hold_odds;   /* of a machine that begins with `upgrade.hold` */

    size_t clients;
    size_t pin_holders; /* among the clients */
    Micros think_us;
    size_t padding_bytes; /* of the largest values */
    uint64_t lost_reply_odds;
    uint64_t burst_odds;
    uint64_t chase_odds;       /* of a read on any node just after a write is acknowledged */
    uint64_t long_commit_odds; /* of one that takes a node several turns to stage */
    unsigned errand_weights[ERRAND_KIND_COUNT];

    Micros storm_us; /* how long faults go on */
    Micros fault_interval_us;
    unsigned fault_weights[FAULT_KIND_COUNT];
} Plan;

/* A cluster to which nothing happens unless a script does it. */
Plan plan_quiet(size_t members);
Plan plan_draw(Dice *dice);

/* A place in `weights`, by chance. One of them is not zero. */
size_t roll_weighted(Dice *dice, const unsigned *weights, size_t count);

static inline bool by_odds(Dice *dice, uint64_t odds)
{
    return odds != 0 && one_in(dice, odds);
}

/* Up to `bound`, and most often far below it. */
static inline uint64_t roll_skewed(Dice *dice, uint64_t bound)
{
    return roll(dice, (bound >> roll(dice, 6)) + 1);
}
