/* The core's state, and what its files ask of each other. Private to this folder.
 *
 * Events only change state and note what is due. Each `*_next_action` then turns what is due into
 * one action, or returns false. */
#pragma once

#include "replication/raft/log.h"
#include "replication/raft/raft.h"

#define WINDOW_SLOTS 64
#define OUTBOX_SLOTS (2 * (size_t)MEMBERS_MAX)

typedef struct Ballot {
    Term term;
    Incarnation voted_for;
} Ballot;

typedef struct Persistence {
    Ballot saved;
    Ballot saving;
    LogIndex durable;
    LogIndex writing; /* `durable`, once the pending write ends */
    LogIndex written; /* the next batch goes on after this */
    LogIndex noted;   /* the highest commit point that a batch has carried */
    Millis noted_at;  /* when that was last the newest, or a batch began */
    bool install_due;
    bool pending;
    Millis pending_since;
} Persistence;

typedef struct Election {
    Millis deadline;
    Millis ask_at;        /* when to repeat the request for votes */
    Millis contest_until; /* until then, of two pre-candidates only the better goes on */
    bool outranked;
    bool transfer;
} Election;

/* What a follower knows of the current term's leader. */
typedef struct Following {
    Millis heard_at;
    Millis spoke_at; /* as `heard_at`, but by messages alone */
    LogIndex held;
    LogIndex acknowledged;
    uint64_t attempt;
    uint64_t round;
    bool refused; /* the newest append did not fit the log */
    LogPosition hint;
    bool reply_due;
} Following;

typedef struct ReadRequest {
    uint64_t run;
    uint64_t ticket; /* 0: none */
} ReadRequest;

/* One node's reads at the leader. */
typedef struct ReadQueue {
    ReadRequest waiting;    /* for the next round */
    ReadRequest confirming; /* arrived before the current round began */
} ReadQueue;

/* This node's own reads. Each of the tickets is at most the one before it. */
typedef struct Reading {
    uint64_t run;
    uint64_t issued;
    uint64_t asked;
    uint64_t answered;
    uint64_t reported;
    LogIndex index; /* the answer */
    Term asked_in;
    Millis asked_at;
} Reading;

typedef struct Leading {
    Millis heartbeat_at;
    uint64_t attempts;
    uint64_t round;
    ReadQueue reads;
    LogIndex hastened;     /* the news that this is committed goes at once */
    Incarnation successor; /* 0: not handing over */
    Millis transfer_deadline;
    bool stand_due;
} Leading;

/* Entries that were sent together. */
typedef struct Flight {
    LogIndex last;
    size_t weight;
} Flight;

/* What was sent to a follower and is not yet durable there, oldest first. */
typedef struct Window {
    Flight flights[WINDOW_SLOTS];
    size_t head;
    size_t count;
    size_t weight;
} Window;

typedef enum PeerMode {
    PEER_PROBING,        /* empty appends look for the end of the matching prefix */
    PEER_STREAMING,      /* entries flow, within the window */
    PEER_CHECKPOINT_DUE, /* the matching prefix ends below the base */
    PEER_CHECKPOINTING,
} PeerMode;

/* Another member, as a candidate or a leader sees it. */
typedef struct Peer {
    Incarnation incarnation;
    bool voter;
    bool ask_due;
    bool granted;

    bool heard;
    Millis heard_at; /* before `heard`: when the wait for it began */
    Millis spoke_at; /* as `heard_at`, but by messages alone */
    PeerMode mode;
    uint64_t attempt;
    LogIndex match;
    LogIndex promised; /* `match` when this attempt began */
    LogIndex next;
    Millis notice_at;       /* when the news that it lacks goes by itself; 0 if it lacks none */
    LogIndex notice_wanted; /* news up to here goes at once */
    LogIndex told_committed;
    LogIndex checkpoint_base; /* any checkpoint that is sent reaches this far */
    bool heartbeat_due;
    Window window;
    EntryCache loaded;
    Millis load_at;

    uint64_t round;
    ReadQueue reads;
} Peer;

typedef struct Letter {
    Incarnation to;
    RaftMessage message;
} Letter;

struct Raft {
    RaftOptions options;
    uint64_t random;
    bool started;
    Millis now;

    RaftRole role;
    Term term;
    Incarnation voted_for;
    Incarnation leader;

    RaftLog log;
    LogIndex committed;
    LogIndex released;
    LogIndex truncation;
    LogPosition learned; /* the newest that any node has called committed */
    RaftAlarm alarm;
    RaftContradiction contradiction;

    Persistence disk;
    Election election;
    Following following;
    Leading leading;
    Reading reading;

    Peer peers[MEMBERS_MAX];
    size_t peer_count;
    Incarnation loading[MEMBERS_MAX]; /* unanswered RAFT_LOADs, which outlive terms; 0 is free */
    Letter outbox[OUTBOX_SLOTS];
    size_t outbox_count;
};

/* raft.c */
uint64_t core_random(Raft *raft);
bool core_is_voter(const Raft *raft);
/* Stays in the term, with no known leader. */
void core_step_down(Raft *raft);
void core_enter_term(Raft *raft, Term term);
/* Sends the message once the term and vote are durable. A full outbox loses it. */
void core_mail(Raft *raft, Incarnation to, RaftMessage message);
/* Fills in the action, with the current term unless the message has one. Returns true. */
bool core_send(const Raft *raft, RaftAction *action, Incarnation to, RaftMessage message);

/* peers.c */
void peers_clear(Raft *raft);
/* Makes the peers those of the newest membership; the ones that stay keep their state. */
void peers_update(Raft *raft);
Peer *peers_find(const Raft *raft, Incarnation incarnation);
bool peer_is_reachable(const Raft *raft, const Peer *peer);
/* The highest value that a majority of the voters has reached. */
uint64_t peers_majority(const Raft *raft, uint64_t own, uint64_t (*value_of)(const Peer *));

/* persist.c */
bool persist_vote_is_durable(const Raft *raft);
bool persist_is_stalled(const Raft *raft);
/* Removes the entries above `index`. */
void persist_truncate(Raft *raft, LogIndex index);
void persist_trim_cache(Raft *raft);
bool persist_next_action(Raft *raft, RaftAction *action);

/* election.c */
void election_reset_timer(Raft *raft);
void election_tick(Raft *raft);
/* Forgets the leader and starts a pre-vote, if this node may stand. */
void election_start(Raft *raft);
bool election_has_live_leader(const Raft *raft);
void election_count(Raft *raft);
void election_receive_pre_vote(Raft *raft, Incarnation from, const RaftMessage *request);
void election_receive_vote(Raft *raft, Incarnation from, const RaftMessage *request);
void election_receive_reply(Raft *raft, Incarnation from, const RaftMessage *reply);
void election_receive_stand(Raft *raft);
bool election_next_action(Raft *raft, RaftAction *action);

/* follower.c */
void follower_receive_append(Raft *raft, Incarnation from, const RaftMessage *append);
bool follower_next_action(Raft *raft, RaftAction *action);

/* leader.c */
void leader_begin(Raft *raft);
void leader_tick(Raft *raft);
bool leader_is_accepting(const Raft *raft);
bool leader_has_committed(const Raft *raft);
bool leader_may_change_membership(const Raft *raft);
void leader_advance_commit(Raft *raft);
bool leader_next_action(Raft *raft, RaftAction *action);

/* shipping.c */
/* Starts over with a follower, by asking whether its log matches at `index`. */
void shipping_probe(Raft *raft, Peer *peer, LogIndex index);
void shipping_receive_reply(Raft *raft, Incarnation from, const RaftMessage *reply);
bool shipping_owes_notice(const Raft *raft);
bool shipping_next_action(Raft *raft, Peer *peer, RaftAction *action);

/* reads.c */
void reads_receive_request(Raft *raft, Incarnation from, const RaftMessage *request);
void reads_receive_reply(Raft *raft, const RaftMessage *reply);
bool reads_next_action(Raft *raft, RaftAction *action);
