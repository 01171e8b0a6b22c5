/* What all clients of the listener have in common. Any thread. */
#pragma once

#include "node/listeners/dispatcher.h"
#include "node/listeners/etcd/rpc/attempts.h"
#include "node/settings/configuration.h"
#include "replication/net/outbox.h"

typedef struct Shared {
    const Configuration *configuration;
    Dispatcher *dispatcher; /* these two from the start on */
    Service *service;
    Budget requests; /* received, whole or in part, and not yet begun */
    Budget replies;  /* being made, or not yet taken by their clients */
    Budget kept;     /* by streams for as long as they last */
    Attempts attempts;
    /* The methods' own. */
    struct Counts *counts;
    struct Hub *hub;
} Shared;

void shared_init(Shared *shared, const Configuration *configuration);
void shared_free(Shared *shared);
