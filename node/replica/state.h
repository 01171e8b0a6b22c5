/* A replica's state, part by part. It belongs to the core thread, but for what a running task was
 * given. parts.h has each part's functions. */
#pragma once

#include "node/api/request.h"
#include "node/api/service.h"
#include "node/replica/replica.h"
#include "node/replica/task.h"
#include "node/replica/verification.h"
#include "replication/raft/raft.h"
#include "wal/store.h"

/* Which cluster this is. */
typedef struct Charter {
    uint64_t cluster; /* 0 until it is durable */
    Membership founders;
    Buffer encoded; /* set from when it is chosen */
    Task saving;
    Millis due_ms; /* for another try at saving, or another word on the wait */
} Charter;

/* The highest request that one run of a follower has forwarded. */
typedef struct ForwardMark {
    uint64_t run;
    uint64_t id;
} ForwardMark;

#define FORWARD_MARKS 4

/* Another node, as last heard. */
typedef struct Contact {
    MemberId id; /* 0: a free slot */
    Incarnation incarnation;
    uint64_t cluster;
    Millis heard_ms;
    CommitId published;
    CommitId told; /* this node's published commit, in its last hello to that one */
    Millis told_ms;
    Format reads;  /* 0 until a hello has said */
    Format offers; /* 0 until a hello has said, since the connection was last lost */
    bool rivalled; /* another incarnation has just spoken under this id */
    bool agrees;   /* it is empty, has heard this node, and expects the same members */
    bool hello_due;
    Millis complain_ms;
    uint64_t surveyed_round;
    ForwardMark marks[FORWARD_MARKS]; /* the latest run first */
    char route[ADDRESS_BYTES_MAX];    /* where the host dials it */
    char peer[ADDRESS_BYTES_MAX];     /* these three are what it says of itself */
    char client[ADDRESS_BYTES_MAX];
    char http[ADDRESS_BYTES_MAX];
} Contact;

#define CONTACTS_MAX (3 * (size_t)MEMBERS_MAX)

typedef struct Contacts {
    Contact all[CONTACTS_MAX];
    size_t used; /* no slot from here on was ever taken */
    Millis hello_ms;
} Contacts;

/* Raft as the other parts last saw it. */
typedef struct Consensus {
    Millis clock_ms; /* Raft's, which leaves out this process's own pauses */
    Term term;
    Term stood_term;
    Term led_term;
    Incarnation leader;
    Millis leader_since_ms; /* or leaderless since */
    Membership membership;
    Buffer table; /* for decoding */
} Consensus;

/* What this node makes of signs that a disk has gone back. */
typedef struct Rollback {
    Millis complain_ms;
    Millis stop_ms; /* once it is contradicted: when to give up on finding where */
    Task reading;
    RaftContradiction contradiction;
    MemberId leader;
    LogIndex committed;
    CommitId first; /* the first commit from the contradiction on; 0 for none */
    CommitId last;
} Rollback;

typedef struct Upgrade {
    Format announced;
    Millis complain_ms;
} Upgrade;

/* The one RAFT_PERSIST under way. Each of its steps is cleared once it is durable. */
typedef struct Appender {
    Task task;
    bool pending;
    bool save_vote;
    bool installs;
    bool append;
    Vote vote;
    Format format; /* of the directory */
    Format needed; /* by what is being written */
    Buffer batch;
    LogIndex noting; /* the commit point in the batch */
    LogIndex noted;
    CommitId last_commit;
    Millis retry_ms;
    CheckpointDraft *offered; /* Raft has taken it, and will ask for it to be installed */
    CheckpointDraft *installing;
    Task preparing;
    Millis prepare_ms;
} Appender;

typedef struct Staging {
    LogIndex staged;
    LogIndex published;
    bool replaying;      /* the engine is at work on the entry after `staged` */
    List retired;        /* engines that a checkpoint replaced, while readers hold them */
    uint64_t generation; /* rises when the engine is replaced */
} Staging;

typedef struct Writes {
    List queue;              /* to judge or to forward */
    const Proposal *judging; /* the engine's job, or NULL */
    Request *judged;         /* whose it is; NULL for the leader's own */
    List unpublished;        /* by rising log index */
    List builds;             /* index_create, by the index's id */
    Proposal own;            /* the leader's, when `judged` is NULL */
    LogIndex last_own;       /* the newest record of those */
    bool request_is_next;    /* the last record was the leader's own */
    Term clock_term;         /* in which the cluster time was `clock_base_ms` at `clock_start_ms` */
    Millis clock_base_ms;
    Millis clock_start_ms;
} Writes;

typedef struct Forwarding {
    uint64_t run;
    uint64_t last_id;
    List sent;     /* by rising id, all to `leader` in `term` */
    List returned; /* by a node that no longer leads */
    MemberId leader;
    Term term;
    Term ended_term;
    Millis give_up_ms;  /* on `sent`, once the term has ended; or 0 */
    size_t taken_bytes; /* of the requests that this node holds for others */
    size_t sent_bytes;  /* of `sent`, or more */
} Forwarding;

typedef struct Waits {
    List barriers;  /* by rising ticket */
    List confirmed; /* by rising log index */
    List behind;    /* for a commit id */
    CommitId lowest_behind;
} Waits;

/* The rounds in which a node with waiting feeds confirms that it has every commit. */
typedef struct Freshness {
    uint64_t begun; /* rounds count from 1, and one is under way at a time */
    uint64_t confirmed;
    uint64_t ticket; /* of the ReadIndex, until it is answered; then 0 */
    LogIndex index;  /* the answer */
    Millis begun_ms;
    Millis confirmed_ms; /* when the round that was last confirmed began */
    Millis due_ms;
} Freshness;

#define WATCHER_BUCKETS 1024

typedef struct Watchers {
    List buckets[WATCHER_BUCKETS];
    size_t count;
    uint64_t lengths; /* a bit for each length of anchor in use */
    CommitId checked; /* no watcher has news up to here */
} Watchers;

typedef struct Members {
    List changes;
    List transfers; /* by the term that they end */
    LogIndex goal;  /* a learner that holds this has caught up */
    Millis goal_ms;
    Millis review_ms; /* when to look for newcomers and learners that have caught up */
} Members;

typedef struct Vacuum {
    List waiting; /* for the next survey */
    List surveyed;
    uint64_t round;
    CommitId commit;  /* published when the survey began */
    CommitId ceiling; /* the lower of that and the pins reported */
    Millis began_ms;
    Millis ask_ms;
    bool passing; /* a background pass is under way */
    Millis passed_ms;
    Millis warn_ms;
} Vacuum;

typedef struct Sweeper {
    Millis due_ms;
    uint64_t pass_versions;
    uint64_t pass_us;
} Sweeper;

typedef struct Checkpoint {
    LogIndex index;
    CommitId commit;
    size_t memory_bytes; /* of the engine then */
} Checkpoint;

typedef struct Draft Draft;

typedef struct Checkpoints {
    Checkpoint durable;
    Checkpoint installing;
    Draft *draft;    /* this node's next, or NULL */
    List waiting;    /* `checkpoint` requests, by log index */
    uint64_t jitter; /* so that the nodes of a cluster take turns */
    Millis retry_ms;
    Task trimming;
    LogIndex trim_goal;
    LogIndex trimmed;
} Checkpoints;

typedef struct Backups {
    List open;
    size_t count;
    List waiting; /* requests, each for the task of the backup whose id it awaits */
} Backups;

typedef struct Receipt Receipt;

typedef struct Shipments {
    List all;
    uint64_t last;
    Receipt *receipt; /* the one coming in, or NULL */
    Term received_term;
    uint64_t received; /* the latest shipment that a receipt was begun for */
} Shipments;

typedef struct Stopping {
    bool requested;
    Term handed_term; /* in which it began to hand over, or 0 */
    bool drained;
    LogIndex committed; /* when it had drained */
    Millis deadline_ms;
    bool stopped;
} Stopping;

typedef struct Counters {
    uint64_t elections;
    uint64_t leader_changes;
    uint64_t write_conflicts;
    uint64_t truncations;
    uint64_t discards;
    uint64_t abandoned_proposals;
    uint64_t returned_forwards;
    uint64_t wal_loads;
    uint64_t checkpoints;
    uint64_t checkpoints_sent;
    uint64_t checkpoints_installed;
    uint64_t vacuum_passes;
    uint64_t retention_shortened;
    uint64_t membership_changes;
    uint64_t disk_full;
    uint64_t rollbacks;
    Histogram commit_latency;
    Histogram sync_latency;
} Counters;

struct Replica {
    const Host *host;
    const ReplicaSettings *settings;
    Service service;
    Store *store;
    Raft *raft;
    Engine *engine;
    Incarnation incarnation;

    Millis now_ms;
    Millis started_ms;
    Millis wake_ms; /* when the next step is due */
    Millis tick_ms;
    Millis expiry_ms; /* when waiting calls are next looked over */
    Millis readers_ms;
    Millis disk_full_ms; /* when that may be logged again */
    Buffer message;      /* being encoded, for a peer */
    Buffer reply;        /* being encoded, for a call */

    Charter charter;
    Contacts contacts;
    Consensus consensus;
    Rollback rollback;
    Upgrade upgrade;
    Appender appender;
    Staging staging;
    Writes writes;
    Forwarding forwarding;
    Waits waits;
    Watchers watchers;
    Freshness freshness;
    Members members;
    Vacuum vacuum;
    Sweeper sweeper;
    Checkpoints checkpoints;
    Backups backups;
    Shipments shipments;
    Comparison comparison;
    Inquiries inquiries;
    Scrubber scrubber;
    Verdict verdict;
    Stopping stopping;
    Counters counters;

    Error failure;
    atomic_bool halted; /* read by long tasks */
};
