/* Raft's safety properties: holds what a node sends and believes against the ledger. */
#pragma once

#include "jepsen/sim/checks/ledger.h"
#include "jepsen/sim/machine/parcel.h"

/* For one of Raft's messages. Notes the promise that it makes. */
void safety_check_message(Ledger *ledger, const Parcel *parcel);
/* The node has just recovered, and must have kept its promises. */
void safety_check_recovery(Ledger *ledger, const Machine *machine);
/* The node has gone from its witness's state to this one. If that commits more than the ledger
 * has, a majority has synced it. */
void safety_check_state(Ledger *ledger, const Machine *machine, const RaftState *state);
