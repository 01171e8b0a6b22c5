/* What a txn and a compaction must come to. Only the first fault in etcd's order may refuse one. */
#pragma once

#include "jepsen/sim/model/ruling.h"

/* Changes the cells of `ruling->next` that it writes, and marks them in `touched`. Their commits
 * and versions are left to the caller. */
void txns_judge(const Model *model, const Errand *errand, const Snapshot *state, Ruling *ruling,
                bool touched[KEYS]);
void txns_judge_compaction(const Model *model, CommitId revision, CommitId newest, Ruling *ruling);
