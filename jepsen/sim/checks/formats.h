/* Checks what leaders log around the raise of the cluster's format. */
#pragma once

#include "jepsen/sim/checks/ledger.h"
#include "jepsen/sim/model/model.h"
#include "wal/log_entry.h"

/* The format that the entry raises the cluster to or needs. */
Format formats_of_entry(const LogEntry *entry);
/* A leader has just made this entry, which has been neither written nor sent. */
void formats_check_proposal(Ledger *ledger, const Model *model, const Machine *leader,
                            LogIndex index);
