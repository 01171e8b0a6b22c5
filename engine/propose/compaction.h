/* The compaction mark: etcd's clients may not read below it. It removes nothing; vacuum does. */
#pragma once

#include "engine/propose/proposer.h"

void propose_compact(Proposer *proposer, CommitId revision);

/* Whether a txn may read at that revision. If not, it is refused. */
bool propose_check_revision(Proposer *proposer, CommitId revision);
