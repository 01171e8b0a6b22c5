/* Real replicas on one thread and on disks in memory. A rig does the same each time it is run. */
#pragma once

#include "node/replica/replica.h"
#include "wal/tests/memory_disk.h"

#define RIG_NODES_MAX 3

typedef struct RigNode {
    struct Rig *rig;
    Host host;
    ReplicaSettings settings;
    MemoryDisk *disk;
    Replica *replica; /* NULL if recovery refused the disk */
    List jobs;
    List resumed;
    size_t calls; /* that are not yet answered */
    Buffer reply; /* the latest */
    Buffer inbox; /* messages, each as a bin */
} RigNode;

typedef struct Rig {
    RigNode nodes[RIG_NODES_MAX];
    size_t count;
    _Atomic Millis now_ms;
    uint64_t draws;
    bool cut; /* no message gets through */
    bool halted;
    size_t refusals;
} Rig;

/* The first node starts on a copy of `disk`, unless that is NULL. */
Rig *rig_open(size_t count, const MemoryDisk *disk);
/* One node that serves etcd's API, and that other threads may read. */
Rig *rig_open_for_etcd(void);
/* Ends every call, as the close does. */
void rig_halt(Rig *rig);
/* Asserts that every call has been answered. If `kept` is given, it gets the first node's disk. */
void rig_close(Rig *rig, MemoryDisk **kept);

/* Lets the nodes work, while that much time passes. */
void rig_run(Rig *rig, Millis duration_ms);
/* Gives a node a request, and runs for a moment. Every reply must be one MessagePack value. */
void rig_ask(RigNode *node, Bytes request);
void rig_ask_json(RigNode *node, const char *request);
