/* One node's computer: the Host of its replica, and the life of its process. The core thread's
 * turns and the lanes' jobs are events. A job runs whole, unless the machine dies within it. */
#pragma once

#include "jepsen/sim/base/plan.h"
#include "jepsen/sim/cluster/drive.h"
#include "node/replica/replica.h"

#define FOREVER UINT64_MAX

struct Machine {
    World *world;
    MemberId id;
    bool installed;    /* it is meant to run */
    bool is_owed_vote; /* it was a voter when it was wiped */
    bool holds;        /* its next process has `upgrade.hold` */
    bool has_offered;  /* some process has run without it */
    Drive drive;
    Host host;
    ReplicaSettings settings;

    uint64_t clock_percent;
    Micros clock_offset_us;
    Millis wall_offset_ms;

    /* Faults in force. */
    Micros down_until_us;
    Micros paused_until_us;
    Micros hung_until_us;
    Micros full_until_us;
    /* When the disk stops, the machine dies in this way, and stays down for this long. */
    Crash crash;
    Micros downtime_us;

    /* The process. */
    Replica *replica; /* NULL while it is down */
    uint64_t run;
    Micros turn_due_us;
    Buffer inbox; /* of Event, for the next turn */
    List lanes[LANE_COUNT];
    bool lane_is_due[LANE_COUNT];
    List finished_jobs;
    List submitted_calls;
    List resumed_calls;
    size_t call_count;
    bool stopping;
    Error failure; /* why it last stopped by itself, or did not start */
};

void machine_init(Machine *machine, World *world, MemberId id);
void machine_free(Machine *machine);
/* From now on it starts whenever it is down and may. It looks for the present members. */
void machine_install(Machine *machine);
void machine_patrol(Machine *machine);

static inline bool machine_is_up(const Machine *machine)
{
    return machine->replica != NULL;
}

/* It has crashed, though its replica may not have been cleared away yet. Nothing gets out. */
static inline bool machine_is_dead(const Machine *machine)
{
    return memory_disk_is_stopped(machine->drive.memory);
}

bool machine_is_paused(const Machine *machine);

/* Has the event happen on the core thread, in the next turn. */
void machine_post(Machine *machine, Event event);
void machine_wake(Machine *machine);

/* Runs recovery now. It stays down if the disk stops or fails meanwhile. */
void machine_start(Machine *machine);
/* A machine that is down can still lose power. */
void machine_crash(Machine *machine, Crash crash, Micros downtime_us);
/* Crashes within a later call on the disk. */
void machine_crash_after(Machine *machine, uint64_t operations, Crash crash, Micros downtime_us);
void machine_stop(Machine *machine, Micros downtime_us);
void machine_wipe(Machine *machine, Micros downtime_us);
/* Sets its files aside as `tidemark repair` does, and again if the power fails meanwhile. */
void machine_repair(Machine *machine, Micros downtime_us);

void machine_print(const Machine *machine);
