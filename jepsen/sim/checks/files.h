/* Holds what a node puts in its files against the ledger. */
#pragma once

#include "jepsen/sim/machine/machine.h"
#include "wal/log_entry.h"

/* Just before the entry is written. */
void files_check_entry(Machine *machine, const LogEntry *entry);
/* Just after the file has been given this name. */
void files_check_renamed(Machine *machine, const char *path);
