/* What replicas send each other: a MessagePack list of integers (kind, cluster, sender's id,
 * sender's incarnation, receiver's incarnation, then the kind's own), followed by a body.
 * A later release may add kinds and integers; both are passed over. */
#pragma once

#include "wal/base/format.h"
#include "wal/log_entry.h"

/* The values are sent. */
typedef enum PeerMessageKind {
    PEER_HELLO = 0,         /* body: the sender's addresses, and the founding or expected members */
    PEER_RAFT = 1,          /* body: a Raft message */
    PEER_FORWARD = 2,       /* body: a client's request, for the leader */
    PEER_FORWARD_REPLY = 3, /* body: the reply; empty if the sender no longer leads */
    PEER_SURVEY = 4,        /* before a vacuum record: what do your readers need? */
    PEER_SURVEY_REPLY = 5,
    PEER_CHUNK = 6, /* body: bytes of a checkpoint; empty to ask how things stand */
    PEER_CHUNK_REPLY = 7,
    PEER_COMPARE = 8,       /* what is your digest of this commit? */
    PEER_COMPARE_REPLY = 9, /* body: the digest, once it is ready */
    PEER_DIGESTS = 10,      /* body: everybody's */
    PEER_KIND_UNKNOWN,
} PeerMessageKind;

#define PEER_MESSAGE_NUMBERS 8

/* What shows the receiver that a disk has gone back. All zeros from a node of format 1. */
typedef struct Evidence {
    LogPosition committed; /* the newest entry that the sender knows to be committed */
    /* From a leader: a commit that both have published, or 0, and the leader's stamp of it. */
    CommitId sample;
    uint64_t stamp;
} Evidence;

typedef struct PeerMessage {
    PeerMessageKind kind;
    uint64_t cluster; /* 0 before the sender has joined one */
    MemberId from;
    Incarnation sender;
    Incarnation receiver; /* as the sender last heard; may be 0 in a hello */
    union {
        uint64_t numbers[PEER_MESSAGE_NUMBERS];
        struct {
            CommitId published;
            uint64_t unlisted; /* 1: the sender leads, and the receiver is not a member */
            Format reads;      /* the newest format that the sender reads; 0 stands for the first */
            Format offers;     /* the newest that it lets the cluster rise to; likewise */
            Evidence evidence;
        } hello;
        struct {
            CommitId published;
            Evidence evidence;
        } raft;
        struct {
            uint64_t run; /* random for each start of the forwarding node */
            uint64_t id;  /* rises within a run */
            Term term;    /* that the receiver is thought to lead */
        } forward;
        struct {
            uint64_t round;
            CommitId published;
            CommitId oldest_pin;
        } survey;
        struct {
            Term term;
            uint64_t transfer; /* rises within a term */
            uint64_t offset;   /* in a reply: the bytes written so far */
            uint64_t size;     /* of the file; in a reply, 0 once the transfer has ended */
            LogIndex last_index;
            Term last_term;
        } chunk;
        struct {
            uint64_t round;
            CommitId commit;
            uint64_t format;   /* of digests */
            uint64_t thorough; /* 1: hash afresh, and read the files too */
            uint64_t state;    /* in a reply */
        } comparison;
    };
    Bytes body;
} PeerMessage;

/* Appends the message. More of its body may be appended afterwards. */
void peer_message_encode(const PeerMessage *message, Buffer *out);
MUST_USE bool peer_message_decode(Bytes encoded, PeerMessage *message);
