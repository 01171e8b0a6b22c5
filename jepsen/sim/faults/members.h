/* An operator who changes the membership and wipes disks at any moment, but never so that a
 * majority of the data directories is gone. */
#pragma once

#include "jepsen/sim/clients/clients.h"
#include "jepsen/sim/cluster/cluster.h"

typedef struct Members {
    Sim *sim;
    Machine *machines;
    const Errands *errands;
    const Ledger *ledger;
    const Refill *refill;
    Cluster *cluster;
    Clients *clients;

    bool is_owed_vote[MACHINES_MAX];
} Members;

/* Whether it was a voter when it was wiped. */
static inline bool members_owe_vote(const Members *members, const Machine *machine)
{
    return members->is_owed_vote[machine->id - 1];
}

/* Whether the voters are all there, and will go on having a majority without any one node. */
bool members_can_spare_one(const Members *members);
/* Empties its directory, by a wipe or a repair. False if that would not be safe. */
bool members_try_wipe(Members *members, Machine *machine, Micros downtime_us);
/* Asks this machine to add, promote, move or remove a member. */
void members_try_change(Members *members, Machine *asked);
