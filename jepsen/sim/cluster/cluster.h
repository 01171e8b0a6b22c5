/* The processes of all machines, and what an operator does to their data directories. */
#pragma once

#include "jepsen/sim/cluster/process.h"

typedef struct Cluster {
    Sim *sim;
    Machine *machines;
    Ledger *ledger;
    Network *network;
    Process processes[MACHINES_MAX];
} Cluster;

/* Installs the plan's members, which start with the first event. */
void cluster_init(Cluster *cluster, Machine *machines, Observer *observer, Network *network,
                  Listeners *listeners);
void cluster_free(Cluster *cluster);

static inline Process *cluster_process(Cluster *cluster, const Machine *machine)
{
    return &cluster->processes[machine->id - 1];
}

/* From now on it starts whenever it is down and may. It looks for the present members. */
void cluster_install(Cluster *cluster, Machine *machine);
void cluster_wipe(Cluster *cluster, Machine *machine, Micros downtime_us);
/* Sets its files aside as `tidemark repair` does, and again if the power fails meanwhile. */
void cluster_repair(Cluster *cluster, Machine *machine, Micros downtime_us);
