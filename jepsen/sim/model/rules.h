/* What a write must come to on a given state. */
#pragma once

#include "jepsen/sim/model/ruling.h"

void rules_judge(const Model *model, const Errand *errand, CommitId before, Ruling *ruling);

/* Deletes the lease's keys in a snapshot that is being made. */
void rules_end_lease(Snapshot *next, LeaseId lease);
bool rules_index_covers(IndexName index, size_t key, const Cell *cell, Span numbers);
bool rules_has_duplicates(const Snapshot *snapshot);
/* The snapshot after `before`, with nothing changed yet. */
Snapshot rules_successor(const Model *model, CommitId before);
