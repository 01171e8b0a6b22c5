#include "jepsen/sim/probe.h"

#include "node/replica/inspect.h"

Raft *probe_raft(const Replica *replica)
{
    Inspection inside = replica_inspect(replica);

    return inside.cluster != 0 ? inside.raft : NULL;
}

Engine *probe_engine(Replica *replica)
{
    return replica_inspect(replica).staging->engine;
}

bool probe_is_staging(const Replica *replica)
{
    Inspection inside = replica_inspect(replica);

    return inside.deciding || inside.staging->replaying;
}

LogIndex probe_staged(const Replica *replica)
{
    return replica_inspect(replica).staging->staged;
}

LogIndex probe_published(const Replica *replica)
{
    return replica_inspect(replica).staging->published;
}

uint64_t probe_rollbacks(const Replica *replica)
{
    return replica_inspect(replica).context->counters.rollbacks;
}

Incarnation probe_incarnation(const Replica *replica)
{
    return replica_inspect(replica).context->incarnation;
}

void probe_count(const Replica *replica, Tally *tally)
{
    const Counters *counters = &replica_inspect(replica).context->counters;

    tally_add(tally, "replica: log truncated", counters->truncations);
    tally_add(tally, "replica: staged records discarded", counters->discards);
    tally_add(tally, "replica: half-decided proposal abandoned", counters->abandoned_proposals);
    tally_add(tally, "replica: forwarded write returned", counters->returned_forwards);
    tally_add(tally, "replica: follower fed from the WAL", counters->wal_reads);
    tally_add(tally, "replica: checkpoint written", counters->checkpoints);
    tally_add(tally, "replica: checkpoint sent", counters->checkpoints_sent);
    tally_add(tally, "replica: checkpoint installed", counters->checkpoints_installed);
    tally_add(tally, "replica: retention shortened", counters->retention_shortened);
    tally_add(tally, "replica: digests compared", counters->comparisons);
    tally_add(tally, "replica: files scrubbed", counters->scrubs);
    tally_add(tally, "replica: disk found full", counters->disk_full);
    tally_add(tally, "replica: rollback counted", counters->rollbacks);
}
