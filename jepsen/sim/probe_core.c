#include "jepsen/sim/probe.h"

#include "replication/raft/core.h"

Incarnation probe_voted_for(const Raft *raft)
{
    return raft->voted_for;
}

static void set_limit(size_t *limit, size_t wanted)
{
    *limit = wanted != 0 ? wanted : *limit;
}

void probe_set_limits(Raft *raft, const Limits *limits)
{
    RaftOptions *options = &raft->options;

    set_limit(&options->append_bytes, limits->append_bytes);
    set_limit(&options->window_bytes, limits->window_bytes);
    set_limit(&options->cache_bytes, limits->cache_bytes);
}
