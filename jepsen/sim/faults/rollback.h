/* An operator who copies a node's disk, as a snapshot of a machine does, and later puts the copy
 * back. The node has then forgotten promises, which Raft cannot always survive. It must if no
 * forgotten vote or term matters any more, as every other member has reached that term, and
 *
 * - the others hold all that it had promised, under a membership that the copy knows; or
 * - it takes part in no election until it has heard of a commit that covers its promises. The
 *   network sees to that, and from then on it is up to the node, however far behind it still is. */
#pragma once

#include "jepsen/sim/checks/ledger.h"

typedef struct DiskCopy {
    MemoryDisk *memory; /* NULL: there is none */
    Witness witness;
    /* In the membership that it is sure to hold. */
    size_t members;
    size_t voters;
} DiskCopy;

typedef struct Rollback {
    DiskCopy copies[MACHINES_MAX];
    Machine *machine;    /* the one that has yet to be refilled, or NULL */
    LogPosition promise; /* it had promised nothing beyond this */
    bool shielded;       /* from elections, while it has not heard of that */
    /* The leader that held its acknowledgements, or NULL. */
    Machine *leader;
    Witness leading; /* as it was then */
    LogIndex match;
    bool has_restarted;
    bool lost_match; /* the copy ends below `match` */
} Rollback;

void rollback_free(Rollback *rollback);

/* Replaces the machine's copy, if it is in a cluster and running. */
void rollback_take_copy(Machine *machine);
/* Whether there is a copy of its present data directory. */
bool rollback_has_copy(const Machine *machine);
/* Whether that is from when it was the only voter, and had a learner. */
bool rollback_has_lone_copy(const Machine *machine);
/* Whether a leader holds an acknowledgement of more than the copy has. */
bool rollback_would_be_noticed(const Machine *machine);
/* Puts the copy back and starts the node again. False if the cluster need not survive that. */
bool rollback_try(Machine *machine, Micros downtime_us);
/* The same, whatever comes of it, and with no shield. */
void rollback_force(Machine *machine, Micros downtime_us);

/* Whether the node being refilled has heard of a commit that covers its promises, and lacks it. */
bool rollback_knows_its_loss(const Machine *machine);
bool rollback_lets_pass(const Parcel *parcel);
/* After the ledger has looked at the node. */
void rollback_observe(Machine *machine);
