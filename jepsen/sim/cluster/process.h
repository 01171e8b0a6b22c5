/* The life of the process on one machine, and the Host of its replica. The core thread's turns and
 * the lanes' jobs are events. A job runs whole, unless the machine dies within it. */
#pragma once

#include "jepsen/sim/cluster/drive.h"
#include "jepsen/sim/cluster/listeners.h"
#include "jepsen/sim/cluster/network.h"

typedef struct Process {
    Sim *sim;
    Machine *machine;
    Observer *observer;
    Network *network;
    Listeners *listeners;

    Drive drive;
    Host host;
    ReplicaSettings settings;
    List lanes[LANE_COUNT];
    bool lane_is_due[LANE_COUNT];
    List finished_jobs;

    /* When the disk stops, the process dies in this way, and stays down for this long. */
    Crash crash;
    Micros downtime_us;
    Micros down_until_us;
    Error failure; /* why it last stopped by itself, or did not start */
} Process;

void process_init(Process *process, Machine *machine, Observer *observer, Network *network,
                  Listeners *listeners);
void process_free(Process *process);

/* Runs recovery now. It stays down if the disk stops or fails meanwhile. */
void process_start(Process *process);
/* Goes on after faults that have ended, and starts it if it is down and may. */
void process_patrol(Process *process);

/* A machine that is down can still lose power. */
void process_crash(Process *process, Crash crash, Micros downtime_us);
/* Crashes within a later call on the disk. */
void process_crash_after(Process *process, uint64_t operations, Crash crash, Micros downtime_us);
void process_stop(Process *process, Micros downtime_us);
