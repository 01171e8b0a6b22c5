/* The one log that the cluster is meant to keep, pieced together from what the nodes write, send
 * and believe. It checks Raft's safety properties, and feeds each committed record to the model. */
#pragma once

#include "jepsen/sim/cluster/network.h"
#include "replication/raft/raft.h"

/* What is known of one data directory. */
typedef struct Witness {
    Incarnation incarnation; /* 0 before its first start */
    /* Promises to other nodes, which must outlive a crash. */
    Term vote_term;
    Incarnation candidate;
    Term acknowledged_term;
    LogIndex acknowledged;
    LogIndex settled; /* it has known the log up to here to be committed and on its disk */
    /* As the present process was last seen. */
    bool joined;
    RaftState state;
    CommitId published;
    CommitId horizon;
    Format format;
    uint64_t rollbacks;
} Witness;

typedef struct Ledger {
    Buffer slots;   /* by index, from 1 */
    Buffer leaders; /* of Incarnation, by term */
    LogIndex committed;
    LogIndex last_membership; /* the highest at which one was written */
    bool raise_proposed;
    bool formed;
    Buffer founders;       /* encoded */
    Membership membership; /* the committed one; until it has formed, only ids */
    Witness witnesses[MACHINES_MAX];
} Ledger;

void ledger_init(World *world);
void ledger_free(Ledger *ledger);

Witness *ledger_witness(const Machine *machine);
/* The running node that leads the highest term, or NULL. */
Machine *ledger_leader(World *world);
/* Whether the committed membership names the machine's present data directory. */
bool ledger_knows(const Machine *machine);
/* Of a committed entry. */
LogPosition ledger_position(World *world, LogIndex index);
/* Whether a majority has synced all that is committed, leaving this machine out. */
bool ledger_commit_stands_without(const Machine *machine);
/* The encoded membership in force at a committed index. */
Bytes ledger_membership_at(World *world, LogIndex index);

void ledger_note_written(Machine *machine, LogIndex index, const LogEntry *entry);
void ledger_note_synced(Machine *machine, LogPosition position);
void ledger_note_message(const Parcel *parcel);
void ledger_note_start(Machine *machine);
void ledger_note_wipe(Machine *machine);
/* Its disk is as it was when that was known of it. */
void ledger_note_rollback(Machine *machine, const Witness *then);
/* After each event on the core thread. */
void ledger_observe(Machine *machine);
