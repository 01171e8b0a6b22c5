/* Makes an image of etcd's rows and leases: the history's oldest revision is its horizon, and each
 * later one a commit.
 *
 * If the oldest is also the newest, the horizon goes one below it, or no client could watch from
 * it. etcd has lost what that last revision overwrote and deleted, so nil stands in for those.
 *
 * A key may name a lease that etcd does not have: an old version's has usually run out. Such a
 * lease has the longest TTL, and lives while it has keys. */
#pragma once

#include "engine/engine.h"
#include "ops/rescue/etcd/history.h"

/* The leases that live keys name, and that etcd does not have. */
typedef struct LostLeases {
    uint64_t count;
    uint64_t keys;
    LeaseId first;
} LostLeases;

/* Fills a new engine. After a failure it can only be destroyed. */
MUST_USE Status replay_history(const Bolt *bolt, const History *history, Engine *engine,
                               LostLeases *lost, Error *error);
