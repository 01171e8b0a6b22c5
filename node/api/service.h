/* What every thread may know of a replica: enough to answer a read. The core thread sets it. */
#pragma once

#include "node/api/call.h"
#include "node/api/clock.h"
#include "node/api/expiries.h"
#include "node/api/histogram.h"
#include "node/api/readers.h"

/* A cluster's id as clients see it. */
typedef struct ClusterName {
    char text[2 * sizeof(uint64_t) + 1];
} ClusterName;

ClusterName cluster_name(uint64_t cluster);

/* Threads count their reads apart, so that they share no cache line. */
#define READ_LATENCY_STRIPES 32

struct Service {
    Clock clock;
    Readers *readers;
    Keyring *keyring;         /* set before any listener opens; NULL if no token is needed */
    const Expiries *expiries; /* likewise; NULL has none */
    /* Read within an RCU section: a checkpoint from the leader replaces the whole engine. */
    _Atomic(Engine *) engine;
    /* Set once, when the cluster has formed; the other two are written before `formed`. */
    uint64_t cluster;
    ClusterName name;
    atomic_bool formed;
    _Atomic(Format) format;
    _Atomic(uint64_t) term;
    _Atomic(Millis) leaderless_since_ms; /* UINT64_MAX while there is a leader */
    /* Set once, when the node has found that its data is not the cluster's. It is about to stop. */
    atomic_bool diverged;
    Histogram read_latency[READ_LATENCY_STRIPES];
};

static inline uint64_t service_now_us(const Service *service)
{
    return service->clock.now_us(service->clock.context);
}

static inline Millis service_now(const Service *service)
{
    return clock_now(&service->clock);
}
