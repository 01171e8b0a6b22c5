/* The simulator's only look inside a replica. */
#pragma once

#include "engine/view.h"
#include "jepsen/sim/base/plan.h"
#include "jepsen/sim/base/tally.h"
#include "node/replica/replica.h"
#include "replication/raft/raft.h"

/* NULL until the node has joined a cluster. */
Raft *probe_raft(const Replica *replica);
Engine *probe_engine(Replica *replica);
/* Whether the engine is in the middle of a record. */
bool probe_is_staging(const Replica *replica);
LogIndex probe_staged(const Replica *replica);
LogIndex probe_published(const Replica *replica);
uint64_t probe_rollbacks(const Replica *replica);
Incarnation probe_incarnation(const Replica *replica);
Incarnation probe_voted_for(const Raft *raft);

/* Small limits let a small workload split appends, fill windows and read the WAL. */
void probe_set_limits(Raft *raft, const Limits *limits);
/* Adds the rare paths that the replica has counted. */
void probe_count(const Replica *replica, Tally *tally);
