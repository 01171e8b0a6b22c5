/* What the tests of single parts stand on: two nodes with a host that the test works by hand, and
 * just the lowest parts. The leader is the only voter, so it commits whatever it has synced. */
#pragma once

#include "node/replica/cluster/leadership.h"
#include "node/replica/log/staging.h"
#include "node/replica/requests/calls.h"
#include "wal/store.h"
#include "wal/tests/memory_disk.h"

#include <setjmp.h>
#include <stdarg.h>

#include <cmocka.h>

#define ELECTION_MS UINT64_C(100)
#define SEGMENT_BYTES (32 * KIB)

typedef struct Node {
    ReplicaSettings settings;
    Host host;
    MemoryDisk *disk;
    uint64_t draws;
    Millis clock_ms;
    List jobs;
    Buffer outbox; /* the messages that parts have sent, each as MessagePack bytes */
    Buffer log;

    Context context;
    Service service;
    Store *store;
    Raft *raft;
    Founders founders;
    Contacts contacts;
    Leadership leadership;
    Staging staging;
    Calls calls;

    RaftAction read; /* the latest RAFT_READ */
} Node;

typedef struct Pair {
    Node leader;
    Node follower;
} Pair;

/* With the leader elected, and the follower level with it. */
void pair_open(Pair *pair);
void pair_close(Pair *pair);

/* Moves both nodes' clocks, but not Raft's. */
void pair_wait(Pair *pair, Millis duration_ms);
/* Carries Raft's messages between the two, and confirms its writes, until there are none. */
void pair_exchange(Pair *pair);
/* Commits a write, given as JSON, on the leader alone, and publishes it there. */
CommitId pair_commit(Pair *pair, const char *request);

/* Confirms Raft's writes. Its messages are lost. */
void node_sync(Node *node);
/* Stages its whole log, and publishes what is committed. */
void node_catch_up(Node *node);
/* Runs and finishes the oldest job. False if there is none. */
bool node_run_job(Node *node);
bool node_has_logged(const Node *node, const char *text);

/* One request, as its listener sees it. Start from all zeros. */
typedef struct Client {
    Node *node;
    Call *resumed;    /* given back, to be answered or to wait again */
    char answer[512]; /* as JSON; empty until there is one */
} Client;

/* Sends a request, given as JSON, that needs the core thread. Returns it admitted. */
Request *client_send(Client *client, Node *node, const char *request);
/* Lets a read that was given back be answered. */
void client_finish(Client *client);

#define assert_waiting(client) assert_true((client).resumed == NULL && (client).answer[0] == '\0')
#define assert_answer_has(client, text) assert_non_null(strstr((client).answer, text))
