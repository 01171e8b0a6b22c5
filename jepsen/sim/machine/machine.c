#include "jepsen/sim/machine/machine.h"

#include "jepsen/sim/probe.h"

#define SOME_DAY_MS UINT64_C(1700000000000)

Machine *machine_with_id(Machine *machines, MemberId id)
{
    REQUIRE(machines->sim, id >= 1 && id <= MACHINES_MAX, "there is no node %u", id);
    return &machines[id - 1];
}

void machine_init(Machine *machine, Sim *sim, MemberId id)
{
    *machine = (Machine){.sim = sim, .id = id, .wall_offset_ms = SOME_DAY_MS};
    machine->disk = memory_disk_create(roll(&sim->dice, UINT64_MAX));
}

void machine_free(Machine *machine)
{
    memory_disk_free(machine->disk);
}

void machine_begin_run(Machine *machine, Event turn)
{
    Dice *dice = &machine->sim->dice;
    uint64_t drift = machine->sim->plan.drift_percent;

    machine->live_run = ++machine->run;
    machine->clock_percent = 100 - drift + roll(dice, 2 * drift + 1);
    machine->clock_offset_us = SECOND_US + roll_skewed(dice, 100 * SECOND_US);
    machine->has_offered |= !machine->holds;
    machine->stopping = false;
    machine->turn = turn;
    machine->turn_due_us = FOREVER;
}

void machine_end_run(Machine *machine)
{
    machine->replica = NULL;
    machine->live_run = 0;
    machine_end_pause(machine);
}

void machine_pause(Machine *machine, Micros until_us)
{
    machine->paused_until_us = until_us;
    sim_note_trouble(machine->sim, until_us);
}

void machine_end_pause(Machine *machine)
{
    machine->paused_until_us = min_u64(machine->paused_until_us, machine->sim->now_us);
}

uint64_t machine_monotonic_us(const Machine *machine)
{
    return machine->clock_offset_us + machine->sim->now_us * machine->clock_percent / 100;
}

Millis machine_wall_ms(const Machine *machine)
{
    return machine->wall_offset_ms + machine->sim->now_us / MILLISECOND_US;
}

void machine_schedule(Machine *machine, Micros delay_us, Event event)
{
    event.live_run = &machine->live_run;
    sim_schedule(machine->sim, delay_us, event);
}

void machine_wake_within(Machine *machine, Micros delay_us)
{
    if (machine->sim->now_us + delay_us < machine->turn_due_us) {
        machine->turn_due_us = machine->sim->now_us + delay_us;
        machine_schedule(machine, delay_us, machine->turn);
    }
}

void machine_wake(Machine *machine)
{
    machine_wake_within(machine, roll(&machine->sim->dice, machine->sim->plan.core_us));
}

void machine_post(Machine *machine, Event event)
{
    buffer_append(&machine->inbox, bytes_of(&event, sizeof event));
    machine_wake(machine);
}

void machine_drop_inbox(Machine *machine)
{
    for (size_t at = 0; at < machine->inbox.size; at += sizeof(Event)) {
        buffer_free(&((Event *)(void *)(machine->inbox.data + at))->payload);
    }
    buffer_free(&machine->inbox);
}

void machine_print(const Machine *machine)
{
    const Raft *raft = machine_is_up(machine) ? probe_raft(machine->replica) : NULL;

    if (raft == NULL) {
        if (machine->installed) {
            sim_print(machine->sim, "node %u is %s", machine->id,
                      machine_is_up(machine) ? "in no cluster" : "down");
        }
        return;
    }
    RaftState state = raft_state(raft);
    sim_print(machine->sim,
              "node %u %s in term %" PRIu64 ": log from %" PRIu64 " to %" PRIu64
              ", durable %" PRIu64 ", committed %" PRIu64 ", commit id %" PRIu64,
              machine->id, state.role == RAFT_LEADER ? "leads" : "does not lead", state.term,
              state.base, state.last, state.durable, state.committed,
              engine_published(probe_engine(machine->replica)));
}
