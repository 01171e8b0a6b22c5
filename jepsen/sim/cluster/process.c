#include "jepsen/sim/cluster/process.h"

#include "jepsen/sim/probe.h"

#include <stdio.h>

#define SLEEP_MS_MAX 1000

static void run_first_job(Process *process, Lane lane)
{
    Job *job = CONTAINER_OF(process->lanes[lane].next, Job, queue);

    list_remove(&job->queue);
    job->run(job);
    list_append(&process->finished_jobs, &job->queue);
}

static bool has_jobs(const Process *process)
{
    for (Lane lane = 0; lane < LANE_COUNT; lane++) {
        if (!list_is_empty(&process->lanes[lane])) {
            return true;
        }
    }
    return false;
}

/* Hands the replica its finished jobs and its inbox. */
static void deliver(Process *process)
{
    Machine *machine = process->machine;

    while (!list_is_empty(&process->finished_jobs)) {
        Job *job = CONTAINER_OF(process->finished_jobs.next, Job, queue);

        list_remove(&job->queue);
        replica_finish_job(machine->replica, job);
        observer_look(process->observer, machine);
    }
    for (size_t at = 0; at < machine->inbox.size; at += sizeof(Event)) {
        Event event = *(Event *)(void *)(machine->inbox.data + at);

        event.happen(&event);
        buffer_free(&event.payload);
        observer_look(process->observer, machine);
    }
    machine->inbox.size = 0;
}

/* A crashed process is cleared away as a stopped one is, but its disk and network are gone. */
static void close_replica(Process *process)
{
    Machine *machine = process->machine;
    const Calls *calls = listeners_calls(process->listeners, machine);

    machine_drop_inbox(machine);
    replica_halt(machine->replica);
    do {
        for (Lane lane = 0; lane < LANE_COUNT; lane++) {
            while (!list_is_empty(&process->lanes[lane])) {
                run_first_job(process, lane);
            }
        }
        listeners_resume_calls(process->listeners, machine);
        deliver(process);
        listeners_submit_calls(process->listeners, machine);
    } while (has_jobs(process) || !list_is_empty(&calls->resumed));
    REQUIRE(process->sim, calls->count == 0, "node %u halted with %zu calls unanswered",
            machine->id, calls->count);
    probe_count(machine->replica, process->sim->tally);
    replica_close(machine->replica);
}

static void go_down(Process *process)
{
    Sim *sim = process->sim;
    Machine *machine = process->machine;

    if (machine_is_up(machine)) {
        close_replica(process);
    }
    machine_end_run(machine);

    Crash crash = machine_is_dead(machine) ? process->crash : CRASH_PROCESS;
    TRACE(sim, "node %u is down%s", machine->id, crash == CRASH_POWER ? ", without power" : "");
    drive_restart(&process->drive, crash);
    process->down_until_us = sim->now_us + min_u64(process->downtime_us, FOREVER - sim->now_us);
    process->downtime_us = 0;
    sim_note_trouble(sim, process->down_until_us);
    network_note_down(process->network, machine, crash);
}

static void check_failure(Process *process, const Error *error)
{
    Sim *sim = process->sim;
    const Machine *machine = process->machine;
    bool blames_disk = error->status == STATUS_DISK || error->status == STATUS_NO_SPACE;

    process->failure = *error;
    if (observer_has_given_up(process->observer) && !blames_disk) {
        TRACE(sim, "node %u gives up: %s", machine->id, error->message);
        process->downtime_us = FOREVER;
        return;
    }
    REQUIRE(sim, machine_is_dead(machine) || (blames_disk && process->drive.gave_error),
            "node %u stopped by itself (%s): %s", machine->id, status_name(error->status),
            error->message);
    TRACE(sim, "node %u fails: %s", machine->id, error->message);
    if (!machine_is_dead(machine)) {
        sim_count(sim, "node: stopped by a disk error");
    }
}

static bool lanes_are_stuck(const Machine *machine)
{
    return machine_is_paused(machine) || machine->sim->now_us < machine->hung_until_us;
}

static void schedule_lane(Process *process, Lane lane);

static void work_on_lane(const Event *event)
{
    Process *process = event->part;
    Machine *machine = process->machine;
    Lane lane = (Lane)event->number;

    process->lane_is_due[lane] = false;
    if (lanes_are_stuck(machine)) {
        return;
    }
    TRACE(process->sim, "node %u runs a job on lane %u", machine->id, lane);
    run_first_job(process, lane);
    if (machine_is_dead(machine)) {
        sim_count(process->sim, "node: died within a job");
        go_down(process);
        return;
    }
    machine_wake(machine);
    schedule_lane(process, lane);
}

static void schedule_lane(Process *process, Lane lane)
{
    Sim *sim = process->sim;

    if (process->lane_is_due[lane] || list_is_empty(&process->lanes[lane]) ||
        lanes_are_stuck(process->machine)) {
        return;
    }
    Micros delay_us = roll(&sim->dice, sim->plan.disk_us * (lane == LANE_CHECKPOINT ? 8 : 1));
    if (by_odds(&sim->dice, sim->plan.slow_job_odds)) {
        delay_us += roll_skewed(&sim->dice, SECOND_US / 2);
    }
    process->lane_is_due[lane] = true;
    machine_schedule(process->machine, delay_us, (Event){work_on_lane, process, .number = lane});
}

/* Returns how long the core thread sleeps, by the machine's clock. */
static Millis step(Process *process)
{
    Sim *sim = process->sim;
    Machine *machine = process->machine;
    const Calls *calls = listeners_calls(process->listeners, machine);
    Millis sleep_ms = 0;

    deliver(process);
    /* Calls that were made while this turn ran miss it. */
    if (!list_is_empty(&calls->submitted) && one_in(&sim->dice, 6)) {
        machine_wake(machine);
    } else {
        listeners_submit_calls(process->listeners, machine);
    }
    if (!replica_has_stopped(machine->replica)) {
        sleep_ms = min_u64(replica_step(machine->replica), SLEEP_MS_MAX);
        observer_look(process->observer, machine);
    }
    /* In the middle of a record it may stall, for long enough that it is deposed. */
    if (probe_is_staging(machine->replica) && !sim->healed &&
        by_odds(&sim->dice, sim->plan.ambush_odds)) {
        machine_pause(machine, sim->now_us + 3 * sim_election_us(sim));
    }
    return sleep_ms;
}

static void take_turn(const Event *event)
{
    Process *process = event->part;
    Sim *sim = process->sim;
    Machine *machine = process->machine;

    if (event->due_us != machine->turn_due_us) {
        return;
    }
    machine->turn_due_us = FOREVER;
    if (machine_is_paused(machine)) {
        return;
    }
    Micros sleep_us = step(process) * MILLISECOND_US * 100 / machine->clock_percent;

    if (!replica_has_stopped(machine->replica) && !machine_is_dead(machine)) {
        machine_wake_within(machine, sleep_us + 1 + roll(&sim->dice, sim->plan.core_us));
        return;
    }
    if (replica_failure(machine->replica) != NULL) {
        check_failure(process, replica_failure(machine->replica));
    } else {
        REQUIRE(sim, machine->stopping || machine_is_dead(machine),
                "node %u stopped, and gave no reason", machine->id);
    }
    go_down(process);
}

static uint64_t host_monotonic_us(void *context)
{
    return machine_monotonic_us(((Process *)context)->machine);
}

static Millis host_monotonic_ms(void *context)
{
    return host_monotonic_us(context) / MILLISECOND_US;
}

static Millis host_wall_ms(void *context)
{
    return machine_wall_ms(((Process *)context)->machine);
}

static uint64_t host_random(void *context)
{
    return roll(&((Process *)context)->sim->dice, UINT64_MAX);
}

static void host_log(void *context, LogLevel level, const char *line)
{
    const Machine *machine = ((Process *)context)->machine;

    if (!machine_is_dead(machine)) {
        TRACE(machine->sim, "node %u %s: %s", machine->id,
              level >= LOG_LEVEL_WARNING ? "warns" : "logs", line);
    }
}

static void host_start_job(void *context, Lane lane, Job *job)
{
    Process *process = context;

    list_append(&process->lanes[lane], &job->queue);
    schedule_lane(process, lane);
}

static void host_route(void *context, MemberId peer, const char *address)
{
    Process *process = context;

    network_route(process->network, process->machine, peer, address);
}

static bool host_send(void *context, MemberId peer, Bytes message)
{
    Process *process = context;

    return network_send(process->network, process->machine, peer, message);
}

void process_init(Process *process, Machine *machine, Observer *observer, Network *network,
                  Listeners *listeners)
{
    *process = (Process){machine->sim, machine, observer, network, listeners};
    drive_init(&process->drive, machine, observer);
    process->host = (Host){.context = process,
                           .disk = &process->drive.disk,
                           .single_threaded = true,
                           .monotonic_ms = host_monotonic_ms,
                           .monotonic_us = host_monotonic_us,
                           .wall_ms = host_wall_ms,
                           .random = host_random,
                           .log = host_log,
                           .start_job = host_start_job,
                           .route = host_route,
                           .send = host_send};
    for (Lane lane = 0; lane < LANE_COUNT; lane++) {
        list_init(&process->lanes[lane]);
    }
    list_init(&process->finished_jobs);
}

void process_free(Process *process)
{
    Machine *machine = process->machine;

    if (machine_is_up(machine)) {
        memory_disk_stop(machine->disk);
        close_replica(process);
        machine_end_run(machine);
    }
    drive_free(&process->drive);
}

void process_start(Process *process)
{
    Sim *sim = process->sim;
    Machine *machine = process->machine;
    Replica *replica = NULL;
    Error error;

    TRACE(sim, "node %u starts", machine->id);
    sim_note_trouble(sim, sim->now_us);
    machine_begin_run(machine, (Event){take_turn, process});
    process->settings.upgrade_hold = machine->holds;
    (void)snprintf(process->settings.etcd_address, sizeof process->settings.etcd_address, "%s",
                   sim->plan.etcd_machines >> (machine->id - 1) & 1 ? "etcd.invalid:1" : "");
    memset(process->lane_is_due, false, sizeof process->lane_is_due);

    if (replica_open(&process->host, &process->settings, &replica, &error) == STATUS_OK) {
        machine->replica = replica;
    } else {
        check_failure(process, &error);
    }
    if (!machine_is_up(machine) || machine_is_dead(machine)) {
        sim_count(sim, "node: died within recovery");
        go_down(process);
        return;
    }
    sim_count(sim, "node: started");
    observer_note_start(process->observer, machine);
    machine_wake(machine);
}

void process_patrol(Process *process)
{
    Machine *machine = process->machine;
    Micros now_us = process->sim->now_us;

    if (machine->full_until_us != 0 && now_us >= machine->full_until_us) {
        machine->full_until_us = 0;
        memory_disk_set_capacity(machine->disk, UINT64_MAX);
    }
    if (machine_is_up(machine)) {
        for (Lane lane = 0; lane < LANE_COUNT; lane++) {
            schedule_lane(process, lane);
        }
        if (machine->turn_due_us == FOREVER && !machine_is_paused(machine)) {
            machine_wake(machine);
        }
    } else if (machine->installed && now_us >= process->down_until_us) {
        process_start(process);
    }
}

void process_crash(Process *process, Crash crash, Micros downtime_us)
{
    process->crash = crash;
    process->downtime_us = downtime_us;
    memory_disk_stop(process->machine->disk);
    go_down(process);
}

void process_crash_after(Process *process, uint64_t operations, Crash crash, Micros downtime_us)
{
    process->crash = crash;
    process->downtime_us = downtime_us;
    memory_disk_stop_after(process->machine->disk, operations);
}

static void begin_stop(const Event *event)
{
    const Process *process = event->part;

    replica_stop(process->machine->replica);
}

void process_stop(Process *process, Micros downtime_us)
{
    Machine *machine = process->machine;

    if (machine_is_up(machine) && !machine->stopping) {
        machine->stopping = true;
        process->downtime_us = downtime_us;
        machine_post(machine, (Event){begin_stop, process});
    }
}
