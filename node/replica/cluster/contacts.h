/* The other nodes: where to dial them, whom to listen to, what they last said, and sending. */
#pragma once

#include "node/replica/cluster/founders.h"
#include "node/settings/advertise.h"
#include "replication/peer_message.h"
#include "replication/raft/raft.h"

/* The highest request that one run of a follower has forwarded. */
typedef struct ForwardMark {
    uint64_t run;
    uint64_t id;
} ForwardMark;

#define FORWARD_MARKS 4

/* Another node, as last heard. A part that must remember something of each node keeps it here, so
 * that it is bounded and is forgotten with the node. */
typedef struct Contact {
    MemberId id; /* 0: a free slot */
    Incarnation incarnation;
    uint64_t cluster;
    Millis heard_ms;
    Millis complain_ms;            /* when a complaint about it may be logged again */
    bool rivalled;                 /* another incarnation has just spoken under this id */
    char route[ADDRESS_BYTES_MAX]; /* where the host dials it */

    /* What it says of itself. */
    CommitId published;
    Format reads;  /* 0 until a hello has said */
    Format offers; /* 0 until a hello has said, since the connection was last lost */
    char peer[ADDRESS_BYTES_MAX];
    char client[ADDRESS_BYTES_MAX];
    char http[ADDRESS_BYTES_MAX];
    char etcd[ADDRESS_BYTES_MAX];

    /* For hellos. */
    bool hello_due;
    CommitId told; /* this node's published commit, in its last hello to that one */
    Millis told_ms;
    /* For forming: it is empty, has heard this node, and expects the same members. */
    bool agrees;
    /* For forwarding, the latest run first. */
    ForwardMark marks[FORWARD_MARKS];
    /* For vacuum: the latest survey that it has answered. */
    uint64_t surveyed_round;
} Contact;

#define CONTACTS_MAX (3 * (size_t)MEMBERS_MAX)

typedef struct Contacts {
    Context *context;
    const Raft *raft;
    const Founders *founders;

    Contact all[CONTACTS_MAX];
    size_t used;    /* no slot from here on was ever taken */
    Buffer message; /* being encoded */
} Contacts;

void contacts_init(Contacts *contacts, Context *context, const Raft *raft,
                   const Founders *founders);
void contacts_close(Contacts *contacts);

/* NULL if there is none. */
Contact *contacts_find(Contacts *contacts, MemberId id);
/* NULL unless the node has spoken lately, as part of this cluster. */
const Contact *contacts_find_alive(const Contacts *contacts, MemberId id);
/* The newest that any of these members, if it is alive, has said that it has published. */
CommitId contacts_newest_commit(const Contacts *contacts, const Membership *membership);
/* Whether this node or one that is alive serves etcd's API. */
bool contacts_serve_etcd(const Contacts *contacts);
/* This node's too. 0 if it is unknown. */
MemberId contacts_id_of(const Contacts *contacts, Incarnation incarnation);

/* Notes that the sender was heard, and returns it. NULL for a message to ignore: only a hello may
 * be for another incarnation of this node, or pass between nodes of which one has no cluster. */
Contact *contacts_admit(Contacts *contacts, const PeerMessage *message);
/* The connection has closed. */
void contacts_note_lost(Contact *contact);

/* Fills in the sender and encodes the message. More of its body may be appended to the result. */
Buffer *contacts_begin(Contacts *contacts, PeerMessage *message);
/* These two are false if the message certainly was not sent. */
bool contacts_send_begun(Contacts *contacts, MemberId to);
/* To the node with that id, in the incarnation that was last heard. */
bool contacts_send(Contacts *contacts, MemberId to, PeerMessage message);

/* Tells the host whom to dial, and forgets the nodes that have gone. */
void contacts_tick(Contacts *contacts);

/* Where others reach this node. */
typedef struct OwnAddresses {
    const char *peer; /* borrowed, until the membership changes */
    Advertised client;
    Advertised http; /* these two may be empty */
    Advertised etcd;
} OwnAddresses;

OwnAddresses contacts_own_addresses(const Contacts *contacts);
