/* Three real nodes on loopback, which the tests of one program share. Main thread only. */
#pragma once

#include "node/client/tests/checks.h"

#include <sys/types.h>

#define NODE_COUNT 3

typedef struct Node {
    int id;
    pid_t pid; /* 0 while it is down */
    bool is_paused;
    char endpoint[32];
    char peer[32];
    char http[32];
    TideClient *client; /* of this node alone */
} Node;

typedef struct Cluster {
    Node nodes[NODE_COUNT];
    char endpoints[128];
    TideClient *client; /* of all nodes */
} Cluster;

/* The test's state is a Cluster with every node up, and no keys. */
#define cluster_test(test) cmocka_unit_test_setup(test, cluster_prepare)
int cluster_prepare(void **state);

static inline TideClient *client_of(void **state)
{
    return ((Cluster *)*state)->client;
}

/* Stops the nodes, shows their logs if anything failed, and returns the program's exit code. */
int cluster_finish(int failed_tests);

/* Waits for a leader that every running node follows. */
Node *cluster_leader(void);
Node *cluster_follower(void);
/* A client of all nodes, which reads from this one while it can. */
TideClient *cluster_connect_through(const Node *first);

void node_start(Node *node);
void node_kill(Node *node);
void node_pause(Node *node);
void node_resume(Node *node);

/* A loopback port that nothing listens on, and that no other test run takes until this one ends. */
unsigned claim_port(void);
/* The child dies with this thread. Its output is appended to the file. */
pid_t spawn(const char *const *arguments, const char *variable, const char *output_path);
/* A path in a directory that cluster_finish removes. */
const char *cluster_path(const char *name);
/* The caller frees it. A NUL follows its bytes. */
Buffer read_file(const char *path);
