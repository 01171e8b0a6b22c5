/* The plan's faults, at random times and places. */
#pragma once

#include "jepsen/sim/faults/rollback.h"

typedef struct Faults {
    Sim *sim;
    Machine *machines;
    const Ledger *ledger;
    Network *network;
    Cluster *cluster;
    Clients *clients;
    Members *members;
    Rollback *rollback;
} Faults;

void faults_start(Faults *faults);
/* Ends every fault and any filter, and lets no more faults begin. */
void faults_heal(Faults *faults);

void faults_strike(Faults *faults, Machine *target, FaultKind kind, Micros duration_us);
/* Up to six election timeouts, and most often far less. */
Micros faults_draw_duration(Faults *faults);
/* Gives one node a fault that lasts until faults_heal, and returns it. With `*partial`, it may
 * still lead some of the others and not all. */
Machine *faults_linger(Faults *faults, bool *partial);
/* Every machine loses power at the same moment. */
void faults_black_out(Faults *faults, Micros downtime_us);
/* Ends every cut between machines. */
void faults_mend_links(Faults *faults);
