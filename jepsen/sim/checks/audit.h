/* Holds what a node's engine shows against the model. */
#pragma once

#include "jepsen/sim/checks/ledger.h"
#include "jepsen/sim/model/model.h"

/* Checks the node's compaction mark, and one of its views if it has published more since the last
 * call. If it has all that is committed and no more, checks its format and the leases' next
 * deadline. */
void audit_progress(Ledger *ledger, Model *model, const Machine *machine);
/* Checks every retained view, through scans, indexes and digests. */
void audit_all_views(Model *model, const Machine *machine);

bool audit_entry_matches(const Entry *entry, size_t key, const Cell *cell);
/* Fills in the keys that a scan or a query must give, in order, and returns their count. */
size_t audit_expected_keys(const Snapshot *snapshot, const Errand *errand, size_t keys[KEYS]);
