/* An operator who copies a node's disk, as a snapshot of a machine does, and later puts the copy
 * back. The node has then forgotten promises, which Raft cannot always survive. It must if no
 * forgotten vote or term matters any more, as every other member has reached that term, and
 *
 * - the others hold all that it had promised, under a membership that the copy knows; or
 * - it takes part in no election until it has heard of a commit that covers its promises. The
 *   network sees to that, and from then on it is up to the node, however far behind it still is. */
#pragma once

#include "jepsen/sim/faults/members.h"

typedef struct DiskCopy {
    MemoryDisk *memory; /* NULL: there is none */
    Witness witness;
    /* In the membership that it is sure to hold. */
    size_t members;
    size_t voters;
} DiskCopy;

typedef struct Rollback {
    Sim *sim;
    Machine *machines;
    Ledger *ledger;
    Refill *refill;
    Cluster *cluster;
    const Members *members;

    DiskCopy copies[MACHINES_MAX];
} Rollback;

void rollback_free(Rollback *rollback);

/* Replaces the machine's copy, if it is in a cluster and running. */
void rollback_take_copy(Rollback *rollback, const Machine *machine);
/* Whether there is a copy of its present data directory. */
bool rollback_has_copy(const Rollback *rollback, const Machine *machine);
/* Whether that is from when it was the only voter, and had a learner. */
bool rollback_has_lone_copy(const Rollback *rollback, const Machine *machine);
/* Puts the copy back and starts the node again. False if the cluster need not survive that. */
bool rollback_try(Rollback *rollback, Machine *machine, Micros downtime_us);
/* The same, whatever comes of it, and with no shield. */
void rollback_force(Rollback *rollback, Machine *machine, Micros downtime_us);
/* Tries from then on, until it succeeds or the faults end. */
void rollback_schedule(Rollback *rollback, Machine *machine, Micros delay_us);
