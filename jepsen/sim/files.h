/* Holds what a node puts in its files against the ledger. */
#pragma once

#include "jepsen/sim/machine.h"

/* Just after the file has been given this name. */
void files_check_renamed(Machine *machine, const char *path);
