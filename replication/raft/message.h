/* The messages between Raft cores. */
#pragma once

#include "wal/log_entry.h"

#define RAFT_MESSAGE_ENTRIES_MAX 65536

/* The values are sent. */
typedef enum RaftMessageKind {
    RAFT_PRE_VOTE = 0,
    RAFT_PRE_VOTE_REPLY = 1,
    RAFT_VOTE = 2,
    RAFT_VOTE_REPLY = 3,
    RAFT_APPEND = 4, /* with no entries: a heartbeat, a probe, or news of a commit */
    RAFT_APPEND_REPLY = 5,
    RAFT_READ_INDEX = 6,
    RAFT_READ_INDEX_REPLY = 7,
    RAFT_STAND = 8, /* the leader asks the receiver to succeed it */
} RaftMessageKind;

/* Fields that a kind does not use are zero. */
typedef struct RaftMessage {
    RaftMessageKind kind;
    /* The sender's; but in a pre-vote and its grant, the term that the asker would stand in. */
    Term term;

    bool refused;  /* replies to votes and appends */
    bool transfer; /* vote: the leader asked for this election */
    bool urgent;   /* append: reply now, without waiting for the disk */

    /* Votes: the end of the asker's log. Append: the entry before `entries`. Refused append: the
     * follower's last entry that may still match. */
    LogPosition position;
    LogSlice entries;
    LogIndex committed; /* append, and the answer to a ReadIndex */

    LogIndex held;    /* append reply: the follower's log matches the leader's up to here, */
    LogIndex durable; /* and this much of that is on its disk */
    /* Appends carry these two, and replies return the highest seen. */
    uint64_t attempt; /* rises when the leader starts over with this follower */
    uint64_t round;   /* rises when the leader confirms a batch of reads */

    uint64_t run; /* ReadIndex: names one run of the asking process */
    uint64_t ticket;
} RaftMessage;

/* One MessagePack value. */
void raft_message_encode(const RaftMessage *message, Buffer *out);

/* Checks everything that raft_receive relies on. The message points into `encoded` and `table`. */
MUST_USE bool raft_message_decode(Bytes encoded, RaftMessage *message, Buffer *table);

/* Whether an entry has a known kind, and data that fits it. */
bool raft_entry_is_valid(const LogEntry *entry);
