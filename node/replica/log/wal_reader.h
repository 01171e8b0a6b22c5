/* Feeds a lagging follower from the WAL on disk. */
#pragma once

#include "node/replica/context.h"
#include "replication/raft/raft.h"
#include "wal/store.h"

/* Carries out a RAFT_LOAD, and gives Raft the entries. */
void wal_reader_start(Context *context, Store *store, Raft *raft, const RaftAction *action);
