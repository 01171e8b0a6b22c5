#include "jepsen/sim/probe.h"

#include "node/replica/state.h"

Raft *probe_raft(const Replica *replica)
{
    return replica->charter.cluster != 0 ? replica->raft : NULL;
}

Engine *probe_engine(Replica *replica)
{
    return replica->engine;
}

bool probe_is_staging(const Replica *replica)
{
    return replica->writes.judging != NULL || replica->staging.replaying;
}

LogIndex probe_staged(const Replica *replica)
{
    return replica->staging.staged;
}

uint64_t probe_rollbacks(const Replica *replica)
{
    return replica->counters.rollbacks;
}

Incarnation probe_incarnation(const Replica *replica)
{
    return replica->incarnation;
}

void probe_count(const Replica *replica, Tally *tally)
{
    const Counters *counters = &replica->counters;

    tally_add(tally, "replica: log truncated", counters->truncations);
    tally_add(tally, "replica: staged records discarded", counters->discards);
    tally_add(tally, "replica: half-judged proposal abandoned", counters->abandoned_proposals);
    tally_add(tally, "replica: forwarded write returned", counters->returned_forwards);
    tally_add(tally, "replica: follower fed from the WAL", counters->wal_loads);
    tally_add(tally, "replica: checkpoint written", counters->checkpoints);
    tally_add(tally, "replica: checkpoint sent", counters->checkpoints_sent);
    tally_add(tally, "replica: checkpoint installed", counters->checkpoints_installed);
    tally_add(tally, "replica: retention shortened", counters->retention_shortened);
    tally_add(tally, "replica: digests compared", replica->inquiries.comparisons);
    tally_add(tally, "replica: files scrubbed", replica->scrubber.passes);
    tally_add(tally, "replica: disk found full", counters->disk_full);
    tally_add(tally, "replica: rollback counted", counters->rollbacks);
}
