/* What a stopped node's directory holds, read without changing it. */
#pragma once

#include "engine/engine.h"
#include "replication/raft/membership.h"
#include "wal/disk.h"

typedef struct Survivor {
    MemberId id;
    uint64_t cluster;   /* 0 if it is unknown, or the node never joined one */
    Membership members; /* the latest that could be read; empty if none could */
    CommitId committed; /* with an engine: the newest that the node knew to be on a majority */
} Survivor;

/* Fails as inspect_directory does; after damage, `survivor` has what came before it. The engine, if
 * one is given, is new, and gets the whole log: an entry that this node did not know to be
 * committed may have been acknowledged all the same. */
MUST_USE Status survivor_read(Disk *disk, Engine *engine, Survivor *survivor, Error *error);
