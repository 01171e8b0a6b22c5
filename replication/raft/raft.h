/* The consensus core: events in, actions out. It does no I/O, reads no clock, and belongs to one
 * thread. After any run of events, take actions until there are none: messages and writes are
 * made then, so that one of each covers the whole run. */
#pragma once

#include "replication/raft/membership.h"
#include "replication/raft/message.h"
#include "wal/base/error.h"
#include "wal/log_entry.h"

typedef struct Raft Raft;

typedef struct RaftOptions {
    Incarnation self;
    uint64_t seed; /* fresh for each run: it tells replies to this run from those to an earlier */
    Millis heartbeat_ms;
    Millis election_ms;  /* a follower waits between one and two of these */
    Millis stall_ms;     /* while a write is older than this, the node neither leads nor stands */
    Millis notice_ms;    /* news of a commit waits this long for entries to ride on */
    size_t append_bytes; /* of one message; a larger entry travels alone */
    size_t window_bytes; /* sent to one follower and not yet acknowledged */
    size_t cache_bytes;  /* released entries that stay in memory for slow followers */
    /* As the only voter, it stands only once it has followed a leader or raft_allow_alone is
     * called: its disk may be an old copy, from before the cluster grew. */
    bool doubts_alone;
} RaftOptions;

/* Starts from the durable vote and the checkpoint (or position zero and the first membership). */
Raft *raft_create(const RaftOptions *options, Term term, Incarnation voted_for, LogPosition base,
                  const Membership *membership);
/* Starts a core anew that had no members, with the first membership. It forgets its tickets. */
void raft_bootstrap(Raft *raft, const RaftOptions *options, const Membership *founders);
void raft_destroy(Raft *raft);

/* Replays one durable batch, which replaces the log from `entries.first` on. Before any event.
 * What it replaces is not reported by raft_take_truncation. */
MUST_USE Status raft_restore(Raft *raft, LogSlice entries, LogIndex committed, Error *error);

/* Events. */

/* Moves the clock, and does what is due. The first call starts the node, and a sole voter then
 * stands at once. Call it before other events, and at least twice per heartbeat. */
void raft_tick(Raft *raft, Millis now);
/* Messages may be lost, late, doubled or reordered. Entries are copied. */
void raft_receive(Raft *raft, Incarnation from, const RaftMessage *message);
/* The connection closed. If the peer led, a pre-vote starts without waiting for the timeout. */
void raft_peer_lost(Raft *raft, Incarnation peer);
/* The peer is running, but messages between the two may be held up. That counts as hearing from it,
 * for `stall_ms` after its last message at most. */
void raft_peer_busy(Raft *raft, Incarnation peer);
/* For a leader: news that its log so far is committed is not to wait for `notice_ms`. A
 * later call takes its place, since under load the news soon has entries to ride on. */
void raft_hasten_notice(Raft *raft);
/* Some node knows that this entry is committed. From now on this node neither stands with nor votes
 * for a log that is behind it. Raft's majorities see to that anyway, unless a disk has gone back.
 */
void raft_learn_commit(Raft *raft, LogPosition committed);
/* Ends `doubts_alone`. */
void raft_allow_alone(Raft *raft);
/* The caller has found that the committed log is not the leader's. The core takes no more entries,
 * and goes on only to find where the two part. */
void raft_contradict(Raft *raft);
/* The last RAFT_PERSIST is durable. */
void raft_persisted(Raft *raft);
/* Answers RAFT_LOAD; with no entries if they could not be read. */
void raft_loaded(Raft *raft, Incarnation peer, Term term, LogSlice entries);
/* Ends RAFT_SEND_CHECKPOINT, well or badly: the leader probes the follower's log again. */
void raft_checkpoint_ended(Raft *raft, Incarnation peer);

/* Offers a whole, checked checkpoint from a leader of a term that this node has already seen. If
 * true, the log has been replaced by it: the caller switches to its state now, and the next
 * RAFT_PERSIST asks for it to be installed. False if the log already covers it, or an earlier
 * one is not yet durable. */
bool raft_offer_checkpoint(Raft *raft, LogPosition position, const Membership *membership);

/* Copies a record to the end of the log. Only while `accepting`. */
LogIndex raft_propose(Raft *raft, Bytes record);
/* Only while `may_change_membership`. The voters differ from the current ones by one at most. A
 * membership counts from when it is in the log; a leader that it removes steps down once it
 * commits. */
LogIndex raft_propose_membership(Raft *raft, const Membership *membership);
/* Hands leadership to a voter, or with 0 to the best placed one. The leader accepts nothing until
 * that ends, at the latest after an election timeout. False if there is nobody to hand it to. */
bool raft_transfer(Raft *raft, Incarnation to);

/* Asks for a ReadIndex, on any node, and returns a ticket. Tickets never fall, and the calls
 * between two runs of actions share one. The core keeps asking, through lost messages and
 * changes of leader, until RAFT_READ covers the newest ticket. */
uint64_t raft_read(Raft *raft);

/* The caller needs raft_entry no more up to `index`. The core drops entries that are released,
 * committed and durable, beyond `cache_bytes`. */
void raft_release(Raft *raft, LogIndex index);
/* The log up to `index`, which a durable checkpoint covers, is leaving the WAL. It is committed and
 * durable, and this releases it. Compacting past a checkpoint that is being sent costs another. */
void raft_compact(Raft *raft, LogIndex index);

/* Actions. */

typedef enum RaftActionKind {
    /* Send `message` to `peer`. */
    RAFT_SEND,
    /* Make `persist` durable in the order of its fields, then call raft_persisted. There is one
     * at a time, so whatever arrives meanwhile shares the next sync. */
    RAFT_PERSIST,
    /* Read entries from `index` to at most `last` from the WAL, then call raft_loaded with `peer`
     * and `term`. One at a time for each peer. */
    RAFT_LOAD,
    /* `peer` needs entries that were compacted. It gets only heartbeats until it acknowledges a
     * checkpoint or raft_checkpoint_ended is called. */
    RAFT_SEND_CHECKPOINT,
    /* Reads with tickets up to `ticket` are linearizable once the log is applied up to `index`. */
    RAFT_READ,
} RaftActionKind;

typedef struct RaftPersist {
    bool save_vote;
    Term term;
    Incarnation voted_for;
    bool install_checkpoint;
    /* The entries replace the log from `entries.first` on. There may be none: a commit point that
     * no batch has carried for a heartbeat is written by itself. */
    bool append;
    LogSlice entries;
    LogIndex committed; /* never past the end of `entries` */
} RaftPersist;

/* What it points to is valid until the next call on the core that is not const. */
typedef struct RaftAction {
    RaftActionKind kind;
    Incarnation peer;
    RaftMessage message;
    RaftPersist persist;
    Term term;
    LogIndex index;
    LogIndex last;
    uint64_t ticket;
} RaftAction;

bool raft_next_action(Raft *raft, RaftAction *action);

/* The lowest index whose entry was removed since the last call, or 0. Ask after each
 * raft_receive, before using the log. */
LogIndex raft_take_truncation(Raft *raft);

/* What cannot happen unless some node's disk has gone back to an earlier state. */
typedef enum RaftAlarmKind {
    RAFT_ALARM_NONE,
    /* `peer` has lost entries that it acknowledged, above `kept` and up to `promised`. The leader
     * counts them no more, and sends them again. */
    RAFT_ALARM_ROLLBACK,
    /* `peer` is a second leader of one term. This node has left that term, which deposes both. */
    RAFT_ALARM_RIVAL,
} RaftAlarmKind;

typedef struct RaftAlarm {
    RaftAlarmKind kind;
    Incarnation peer;
    LogIndex kept;
    LogIndex promised;
} RaftAlarm;

/* What the last raft_receive found. */
RaftAlarm raft_take_alarm(Raft *raft);

/* A leader's log differs from this node's committed log. The node must stop. */
typedef struct RaftContradiction {
    LogIndex index; /* the logs differ here or before; 0 if there is no contradiction */
    bool exact;     /* they are the same before it */
} RaftContradiction;

RaftContradiction raft_contradiction(const Raft *raft);

/* State. */

typedef enum RaftRole {
    RAFT_FOLLOWER,
    RAFT_PRE_CANDIDATE,
    RAFT_CANDIDATE,
    RAFT_LEADER,
} RaftRole;

typedef struct RaftState {
    RaftRole role;
    Term term;
    Incarnation leader; /* 0: unknown */
    LogIndex base;      /* the log holds what is above this */
    LogIndex last;
    LogIndex durable; /* the log up to here is on this node's disk */
    LogIndex committed;
    size_t unsettled_bytes;     /* of entries that are not yet both committed and durable */
    bool owes_notice;           /* actions are due within `notice_ms` */
    bool accepting;             /* leads as a voter, and is not handing over */
    bool may_change_membership; /* accepting, has committed in its term, no change in progress */
} RaftState;

RaftState raft_state(const Raft *raft);
/* The newest entry that it knows to be committed, whether or not it has that entry. */
LogPosition raft_known_commit(const Raft *raft);
/* Whether its log is behind that entry. */
bool raft_lacks_commit(const Raft *raft);
/* Whether it is the only voter, and `doubts_alone` keeps it from standing. */
bool raft_doubts_alone(const Raft *raft);
/* An entry above the released ones. Its data stays in place until it is released or removed. */
LogEntry raft_entry(const Raft *raft, LogIndex index);
/* The size of the entries above `after`, up to `last`. None of them is released. */
size_t raft_bytes_between(const Raft *raft, LogIndex after, LogIndex last);
/* From `base` to `last`. */
Term raft_term_at(const Raft *raft, LogIndex index);
/* The membership in force at an index from `base` to `last`, and the newest. */
const Membership *raft_membership_at(const Raft *raft, LogIndex index);
const Membership *raft_membership(const Raft *raft);

typedef struct RaftProgress {
    LogIndex match;
    LogIndex next;
    bool reachable; /* heard from within an election timeout */
} RaftProgress;

/* What the leader knows of a member, itself included. */
RaftProgress raft_progress(const Raft *raft, Incarnation member);
