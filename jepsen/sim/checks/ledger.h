/* The one log that the cluster is meant to keep, pieced together from what the nodes write, send
 * and believe. It refuses a second entry for an index and a term, and a second leader for a term.
 */
#pragma once

#include "jepsen/sim/machine/machine.h"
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
    Sim *sim;
    Machine *machines;
    Buffer slots;   /* by index, from 1 */
    Buffer leaders; /* of Incarnation, by term */
    LogIndex committed;
    LogIndex last_membership; /* the highest at which one was written */
    bool raise_proposed;
    bool formed;
    Buffer founders;       /* encoded */
    Membership membership; /* the committed one; until it has formed, only ids */
    Witness witnesses[MACHINES_MAX];
    /* A script has made the cluster lose a commit. No one history is left to check against, and
     * a node may stop as contradicted, for good. */
    bool forked;
} Ledger;

void ledger_init(Ledger *ledger, Sim *sim, Machine *machines);
void ledger_free(Ledger *ledger);

const Witness *ledger_witness(const Ledger *ledger, const Machine *machine);
/* For the checks that keep it. */
Witness *ledger_edit_witness(Ledger *ledger, const Machine *machine);
/* The running node that leads the highest term, or NULL. */
Machine *ledger_leader(const Ledger *ledger);
/* Whether the committed membership names the machine's present data directory. */
bool ledger_knows(const Ledger *ledger, const Machine *machine);

/* Of a committed entry. */
LogPosition ledger_position(const Ledger *ledger, LogIndex index);
/* The last entry that was committed in this term or an earlier one. */
LogIndex ledger_committed_by(const Ledger *ledger, Term term);
/* The encoded membership in force at a committed index. */
Bytes ledger_membership_at(const Ledger *ledger, LogIndex index);

bool ledger_is_synced_by(const Ledger *ledger, LogPosition position, const Machine *machine);
/* A disk that has gone back since still counts. */
bool ledger_was_synced_by_majority(const Ledger *ledger, LogPosition position,
                                   const Membership *membership);
/* Whether a majority has synced all that is committed, leaving this machine out. */
bool ledger_commit_stands_without(const Ledger *ledger, const Machine *machine);

void ledger_note_founders(Ledger *ledger, const Membership *founders);
void ledger_note_leader(Ledger *ledger, const Machine *machine, Term term);
void ledger_note_written(Ledger *ledger, const Machine *machine, LogIndex index,
                         const LogEntry *entry);
void ledger_note_synced(Ledger *ledger, const Machine *machine, LogPosition position);
void ledger_note_wipe(Ledger *ledger, const Machine *machine);
/* Its disk is as it was when that was known of it. */
void ledger_note_rollback(Ledger *ledger, const Machine *machine, const Witness *then);

/* Commits the entry of `term` at the next index, and returns it. The ledger keeps its data. */
LogEntry ledger_commit_next(Ledger *ledger, Term term, Term committed_in);
