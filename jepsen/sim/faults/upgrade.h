/* An operator who holds the cluster at the first format and then lets it rise, and the checks on
 * what leaders log meanwhile. */
#pragma once

#include "jepsen/sim/machine/machine.h"
#include "wal/log_entry.h"

/* Gives some machines `upgrade.hold`, if the plan has that, and lifts it from each at some time
 * while faults go on. Before they first start. */
void upgrade_start(World *world);
/* Restarts without it the machines that still have it. */
void upgrade_lift_holds(World *world);

/* The format that the entry raises the cluster to or needs. */
Format upgrade_format_of(const LogEntry *entry);
/* A leader has just made this entry, which has been neither written nor sent. */
void upgrade_check_proposal(Machine *leader, LogIndex index);
