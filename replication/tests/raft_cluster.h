/* A cluster of Raft cores on one thread, with model disks and a model network. Raft's safety
 * properties are checked after every event, so each story tests them too. */
#pragma once

#include "replication/raft/cache.h"
#include "replication/raft/raft.h"

#include <setjmp.h>
#include <stdarg.h>

#include <cmocka.h>

#define HEARTBEAT_MS ((Millis)50)
#define ELECTION_MS ((Millis)500)
#define STALL_MS ((Millis)2000)
#define TICK_MS ((Millis)10)
#define PACKETS_MAX 4096
#define TERMS_MAX 4096

/* A node's name is its incarnation, and at first its member id. */
enum {
    A = 1,
    B,
    C,
    D,
    E,
    NODES_END = 12
};

typedef struct Checkpoint {
    LogPosition position;
    Membership membership;
} Checkpoint;

typedef struct ModelDisk {
    Term term;
    Incarnation voted_for;
    Checkpoint checkpoint;
    EntryCache wal;
    LogIndex committed;
} ModelDisk;

typedef struct PendingRead {
    uint64_t ticket;
    LogIndex floor; /* committed somewhere before the read began */
} PendingRead;

typedef struct Node {
    Incarnation self;
    Raft *raft; /* NULL: down */
    Millis now;
    bool paused; /* gets no ticks and no packets */
    bool hung;   /* its pending write does not end */
    bool loads_fail;

    ModelDisk disk;
    bool writing;
    RaftPersist write;
    EntryCache write_entries;
    Checkpoint offered;
    bool loading[NODES_END];

    LogIndex applied;
    LogPosition staged; /* the end of the log when the host last looked */
    PendingRead reads[64];
    size_t read_count;
    LogIndex read_index;
    size_t loads;
    size_t checkpoints_received;
    size_t writes;
} Node;

typedef enum PacketKind {
    PACKET_MESSAGE,
    PACKET_CHECKPOINT,
    PACKET_LOAD, /* work that `from` does on behalf of `to` */
} PacketKind;

typedef struct Packet {
    PacketKind kind;
    Incarnation from;
    Incarnation to;
    Term term;
    LogIndex first;
    LogIndex last;
    Buffer bytes;
} Packet;

/* True for a message that is to be lost. */
typedef bool (*Filter)(Incarnation from, Incarnation to, const RaftMessage *message);

typedef struct Cluster {
    RaftOptions options;
    Membership founders;
    Node nodes[NODES_END];
    Packet packets[PACKETS_MAX];
    size_t packet_count;
    bool cut[NODES_END][NODES_END];
    Filter loses;
    Incarnation favourite; /* if set, the pre-votes of all others are lost */
    size_t messages_sent;

    EntryCache history; /* every entry that any node has seen committed */
    Term history_term;  /* in which the last of them was committed */
    Incarnation leaders[TERMS_MAX];
    uint64_t records;
} Cluster;

extern Cluster cluster;

/* raft_cluster.c: the words of a story. */

/* Ends any earlier cluster. Nothing runs until `found`, so the options can be changed. */
int cluster_reset(void **state);
#define STORY(test) cmocka_unit_test_setup_teardown(test, cluster_reset, cluster_reset)

void found(size_t voters);
void found_with_leader_a(size_t voters);
/* Delivers the oldest packet or, with none, ends a write. False if there is nothing to do. */
bool step(void);
/* Steps until nothing is left to do. No time passes. */
void settle(void);
void pass(Millis duration_ms);
/* Lets time pass until the node leads, while no other can. */
void elect(Incarnation node);
void cut(Incarnation one, Incarnation other);
void isolate(Incarnation node);
void heal(void);
void lose_connection(Incarnation node, Incarnation peer);

LogIndex propose(Incarnation node, size_t size);
/* Proposes records of 100 bytes, and settles. Returns the last index. */
LogIndex write_records(Incarnation node, size_t count);
LogIndex propose_member(Incarnation leader, Member member);
LogIndex propose_removal(Incarnation leader, MemberId id);
void begin_read(Incarnation node);

Raft *core(Incarnation node);
RaftState state_of(Incarnation node);
/* The leader with the highest term among the running nodes, or 0. */
Incarnation current_leader(void);
/* The node has the whole history, committed and durable, and nothing else. */
bool is_caught_up(Incarnation node);

void network_add(Packet packet);
Packet network_take(size_t place);
/* Both of these free the packet. */
void network_deliver(Packet packet);
void network_lose(Packet packet);

/* raft_host.c: what a replica does around its core. */

void start(Incarnation node);
/* Of the vote, the checkpoint and the batch of a pending write, the first `parts_kept` survive. */
void crash(Incarnation node, unsigned parts_kept);
void tick(Incarnation node, Millis duration_ms);
void finish_write(Incarnation node);
/* Makes a checkpoint of all that is applied and durable, and empties the WAL up to it. */
void compact(Incarnation node);
/* Checks the node and carries out its actions. Follows every event. */
void act(Incarnation node);
void host_receive(Incarnation node, Incarnation from, const RaftMessage *message);
void host_receive_checkpoint(const Packet *packet);
void host_finish_load(const Packet *packet);

/* raft_checks.c */

void check_state(Node *node);
void check_message(const Node *node, Incarnation to, const RaftMessage *message);
void check_disk(const ModelDisk *disk);
void check_read(Node *node, uint64_t ticket, LogIndex index);
