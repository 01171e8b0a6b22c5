/* Holds what a node puts in its files against the ledger. */
#pragma once

#include "jepsen/sim/checks/ledger.h"
#include "jepsen/sim/model/model.h"
#include "wal/log_entry.h"

/* Just before the entry is written. */
void files_check_entry(const Machine *machine, const LogEntry *entry);
/* Just after the file has been given this name. */
void files_check_renamed(const Ledger *ledger, const Model *model, const Machine *machine,
                         const char *path);
