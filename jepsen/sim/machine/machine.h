/* One node's computer as the layers above see it: its disk and clocks, the replica that runs on it,
 * and the inbox of that replica's core thread. It does nothing by itself. */
#pragma once

#include "jepsen/sim/base/sim.h"
#include "node/replica/replica.h"
#include "wal/tests/memory_disk.h"

typedef struct Machine {
    Sim *sim;
    MemberId id;
    bool installed;   /* it is meant to run */
    bool holds;       /* its next process has `upgrade.hold` */
    bool has_offered; /* some process has run without it */
    MemoryDisk *disk;

    uint64_t clock_percent;
    Micros clock_offset_us;
    Millis wall_offset_ms;

    /* Faults in force. */
    Micros paused_until_us;
    Micros hung_until_us;
    Micros full_until_us;

    /* The present process, or the last. */
    Replica *replica;  /* NULL while it is down */
    uint64_t run;      /* from 1 */
    uint64_t live_run; /* the same, and 0 once that has ended */
    bool stopping;
    Event turn; /* of its core thread; scheduled by each wake-up */
    Micros turn_due_us;
    Buffer inbox; /* of Event, for the next turn */
} Machine;

/* `machines` is always the array of all MACHINES_MAX, by id. */
#define EACH_MACHINE(machine, machines) \
    for (Machine * (machine) = (machines); (machine) < (machines) + MACHINES_MAX; (machine)++)

/* Fails if there is none. */
Machine *machine_with_id(Machine *machines, MemberId id);

void machine_init(Machine *machine, Sim *sim, MemberId id);
void machine_free(Machine *machine);

/* For a new process, whose core thread takes this turn whenever it wakes. */
void machine_begin_run(Machine *machine, Event turn);
/* Its replica has been closed, or never opened. */
void machine_end_run(Machine *machine);

static inline bool machine_is_up(const Machine *machine)
{
    return machine->replica != NULL;
}

/* It has crashed, though its replica may not have been cleared away yet. Nothing gets out. */
static inline bool machine_is_dead(const Machine *machine)
{
    return memory_disk_is_stopped(machine->disk);
}

static inline bool machine_is_paused(const Machine *machine)
{
    return machine->sim->now_us < machine->paused_until_us;
}

void machine_pause(Machine *machine, Micros until_us);
void machine_end_pause(Machine *machine);

uint64_t machine_monotonic_us(const Machine *machine);
Millis machine_wall_ms(const Machine *machine);

/* The event is void unless the present process is still running when it is due. */
void machine_schedule(Machine *machine, Micros delay_us, Event event);
/* Has the core thread take a turn soon, or within the delay. */
void machine_wake(Machine *machine);
void machine_wake_within(Machine *machine, Micros delay_us);
/* Has the event happen on the core thread, in the next turn. */
void machine_post(Machine *machine, Event event);
void machine_drop_inbox(Machine *machine);

void machine_print(const Machine *machine);
