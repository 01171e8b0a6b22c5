#include "jepsen/sim/machine/machine.h"

#include "jepsen/sim/base/wire.h"
#include "jepsen/sim/cluster/listeners.h"
#include "jepsen/sim/faults/faults.h"
#include "jepsen/sim/probe.h"
#include "jepsen/sim/world.h"
#include "wal/directory.h"

#define SLEEP_MS_MAX 1000
#define SOME_DAY_MS UINT64_C(1700000000000)

static uint64_t host_monotonic_us(void *context)
{
    const Machine *machine = context;

    return machine->clock_offset_us + machine->world->now_us * machine->clock_percent / 100;
}

static Millis host_monotonic_ms(void *context)
{
    return host_monotonic_us(context) / MILLISECOND_US;
}

static Millis host_wall_ms(void *context)
{
    const Machine *machine = context;

    return machine->wall_offset_ms + machine->world->now_us / MILLISECOND_US;
}

static uint64_t host_random(void *context)
{
    return roll(&((Machine *)context)->world->dice, UINT64_MAX);
}

static void host_log(void *context, LogLevel level, const char *line)
{
    const Machine *machine = context;

    if (!machine_is_dead(machine)) {
        TRACE(machine->world, "node %u %s: %s", machine->id,
              level >= LOG_LEVEL_WARNING ? "warns" : "logs", line);
    }
}

static void host_route(void *context, MemberId peer, const char *address)
{
    network_route(context, peer, address);
}

static bool host_send(void *context, MemberId peer, Bytes message)
{
    return network_send(context, peer, message);
}

static void run_first_job(Machine *machine, Lane lane)
{
    Job *job = CONTAINER_OF(machine->lanes[lane].next, Job, queue);

    list_remove(&job->queue);
    job->run(job);
    list_append(&machine->finished_jobs, &job->queue);
}

static void go_down(Machine *machine);
static void schedule_lane(Machine *machine, Lane lane);

static bool lanes_are_stuck(const Machine *machine)
{
    return machine_is_paused(machine) || machine->world->now_us < machine->hung_until_us;
}

static void work_on_lane(World *world, const Event *event)
{
    Machine *machine = event->machine;
    Lane lane = (Lane)event->number;

    machine->lane_is_due[lane] = false;
    if (lanes_are_stuck(machine)) {
        return;
    }
    TRACE(world, "node %u runs a job on lane %u", machine->id, lane);
    run_first_job(machine, lane);
    if (machine_is_dead(machine)) {
        world_count(world, "node: died within a job");
        go_down(machine);
        return;
    }
    machine_wake(machine);
    schedule_lane(machine, lane);
}

static void schedule_lane(Machine *machine, Lane lane)
{
    World *world = machine->world;

    if (machine->lane_is_due[lane] || list_is_empty(&machine->lanes[lane]) ||
        lanes_are_stuck(machine)) {
        return;
    }
    Micros delay_us = roll(&world->dice, world->plan.disk_us * (lane == LANE_CHECKPOINT ? 8 : 1));
    if (by_odds(&world->dice, world->plan.slow_job_odds)) {
        delay_us += roll_skewed(&world->dice, SECOND_US / 2);
    }
    machine->lane_is_due[lane] = true;
    event_schedule(world, delay_us, (Event){work_on_lane, machine, .number = lane});
}

static void host_start_job(void *context, Lane lane, Job *job)
{
    Machine *machine = context;

    list_append(&machine->lanes[lane], &job->queue);
    schedule_lane(machine, lane);
}

/* The ledger looks after each event, since the next may hide what this one did. */
static void deliver(Machine *machine)
{
    while (!list_is_empty(&machine->finished_jobs)) {
        Job *job = CONTAINER_OF(machine->finished_jobs.next, Job, queue);

        list_remove(&job->queue);
        replica_finish_job(machine->replica, job);
        ledger_observe(machine);
    }
    for (size_t at = 0; at < machine->inbox.size; at += sizeof(Event)) {
        Event event = *(Event *)(void *)(machine->inbox.data + at);

        event.happen(machine->world, &event);
        buffer_free(&event.payload);
        ledger_observe(machine);
    }
    machine->inbox.size = 0;
}

static void drop_inbox(Machine *machine)
{
    for (size_t at = 0; at < machine->inbox.size; at += sizeof(Event)) {
        buffer_free(&((Event *)(void *)(machine->inbox.data + at))->payload);
    }
    buffer_free(&machine->inbox);
}

/* A crashed process is cleared away as a stopped one is, but its disk and network are gone. */
static void close_replica(Machine *machine)
{
    drop_inbox(machine);
    replica_halt(machine->replica);
    do {
        for (Lane lane = 0; lane < LANE_COUNT; lane++) {
            while (!list_is_empty(&machine->lanes[lane])) {
                run_first_job(machine, lane);
            }
        }
        listeners_resume_calls(machine);
        deliver(machine);
        listeners_submit_calls(machine);
    } while (!list_is_empty(&machine->lanes[LANE_APPEND]) ||
             !list_is_empty(&machine->lanes[LANE_FILES]) ||
             !list_is_empty(&machine->lanes[LANE_CHECKPOINT]) ||
             !list_is_empty(&machine->lanes[LANE_VERIFY]) ||
             !list_is_empty(&machine->resumed_calls));
    REQUIRE(machine->world, machine->call_count == 0, "node %u halted with %zu calls unanswered",
            machine->id, machine->call_count);
    probe_count(machine->replica, machine->world->tally);
    replica_close(machine->replica);
    machine->replica = NULL;
}

static void go_down(Machine *machine)
{
    World *world = machine->world;

    if (machine_is_up(machine)) {
        close_replica(machine);
    }
    Crash crash = machine_is_dead(machine) ? machine->crash : CRASH_PROCESS;
    TRACE(world, "node %u is down%s", machine->id, crash == CRASH_POWER ? ", without power" : "");
    drive_restart(&machine->drive, crash);
    machine->paused_until_us = min_u64(machine->paused_until_us, world->now_us);
    machine->down_until_us = world->now_us + min_u64(machine->downtime_us, FOREVER - world->now_us);
    machine->downtime_us = 0;
    world_note_trouble(world, machine->down_until_us);
    network_note_down(machine, crash);
}

static void judge_failure(Machine *machine, const Error *error)
{
    bool blames_disk = error->status == STATUS_DISK || error->status == STATUS_NO_SPACE;

    machine->failure = *error;
    if (machine->world->forked && !blames_disk) {
        TRACE(machine->world, "node %u gives up: %s", machine->id, error->message);
        machine->downtime_us = FOREVER;
        return;
    }
    REQUIRE(machine->world, machine_is_dead(machine) || (blames_disk && machine->drive.gave_error),
            "node %u stopped by itself (%s): %s", machine->id, status_name(error->status),
            error->message);
    TRACE(machine->world, "node %u fails: %s", machine->id, error->message);
    if (!machine_is_dead(machine)) {
        world_count(machine->world, "node: stopped by a disk error");
    }
}

static void take_turn(World *world, const Event *event);

static void schedule_turn(Machine *machine, Micros delay_us)
{
    if (machine->world->now_us + delay_us < machine->turn_due_us) {
        machine->turn_due_us = machine->world->now_us + delay_us;
        event_schedule(machine->world, delay_us, (Event){take_turn, machine});
    }
}

static void take_turn(World *world, const Event *event)
{
    Machine *machine = event->machine;
    Millis sleep_ms = 0;

    if (event->due_us != machine->turn_due_us) {
        return;
    }
    machine->turn_due_us = FOREVER;
    if (machine_is_paused(machine)) {
        return;
    }
    deliver(machine);
    /* Calls that were made while this turn ran miss it. */
    if (!list_is_empty(&machine->submitted_calls) && one_in(&world->dice, 6)) {
        machine_wake(machine);
    } else {
        listeners_submit_calls(machine);
    }
    if (!replica_has_stopped(machine->replica)) {
        sleep_ms = min_u64(replica_step(machine->replica), SLEEP_MS_MAX);
        ledger_observe(machine);
    }
    if (probe_is_staging(machine->replica)) {
        faults_interrupt(machine);
    }
    if (!replica_has_stopped(machine->replica) && !machine_is_dead(machine)) {
        schedule_turn(machine, sleep_ms * MILLISECOND_US * 100 / machine->clock_percent + 1 +
                                   roll(&world->dice, world->plan.core_us));
        return;
    }
    if (replica_failure(machine->replica) != NULL) {
        judge_failure(machine, replica_failure(machine->replica));
    } else {
        REQUIRE(world, machine->stopping || machine_is_dead(machine),
                "node %u stopped, and gave no reason", machine->id);
    }
    go_down(machine);
}

void machine_wake(Machine *machine)
{
    schedule_turn(machine, roll(&machine->world->dice, machine->world->plan.core_us));
}

void machine_post(Machine *machine, Event event)
{
    event.machine = machine;
    buffer_append(&machine->inbox, bytes_of(&event, sizeof event));
    machine_wake(machine);
}

bool machine_is_paused(const Machine *machine)
{
    return machine->world->now_us < machine->paused_until_us;
}

void machine_init(Machine *machine, World *world, MemberId id)
{
    *machine = (Machine){.world = world, .id = id, .wall_offset_ms = SOME_DAY_MS};
    drive_init(&machine->drive, machine, roll(&world->dice, UINT64_MAX));
    machine->host = (Host){.context = machine,
                           .disk = &machine->drive.disk,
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
        list_init(&machine->lanes[lane]);
    }
    list_init(&machine->finished_jobs);
    list_init(&machine->submitted_calls);
    list_init(&machine->resumed_calls);
}

void machine_free(Machine *machine)
{
    if (machine_is_up(machine)) {
        memory_disk_stop(machine->drive.memory);
        close_replica(machine);
    }
    drive_free(&machine->drive);
}

/* As an operator would write it: the members of today, and this node. */
static void list_cluster(Machine *machine)
{
    const Membership *members = &machine->world->ledger.membership;
    Membership *cluster = &machine->settings.cluster;

    cluster->count = 0;
    for (MemberId id = 1; id <= MACHINES_MAX; id++) {
        Member member = {.id = id};

        wire_address(id, false, member.address, sizeof member.address);
        if (id == machine->id || membership_find_id(members, id) != NULL) {
            bool listed = membership_put(cluster, &member);

            ASSERT(listed);
        }
    }
}

void machine_install(Machine *machine)
{
    machine->installed = true;
    machine->settings = machine->world->plan.settings;
    machine->settings.id = machine->id;
    list_cluster(machine);
}

void machine_start(Machine *machine)
{
    World *world = machine->world;
    uint64_t drift = world->plan.drift_percent;
    Replica *replica = NULL;
    Error error;

    TRACE(world, "node %u starts", machine->id);
    world_note_trouble(world, world->now_us);
    machine->run++;
    machine->clock_percent = 100 - drift + roll(&world->dice, 2 * drift + 1);
    machine->clock_offset_us = SECOND_US + roll_skewed(&world->dice, 100 * SECOND_US);
    machine->turn_due_us = FOREVER;
    machine->stopping = false;
    machine->settings.upgrade_hold = machine->holds;
    machine->has_offered |= !machine->holds;
    memset(machine->lane_is_due, false, sizeof machine->lane_is_due);

    if (replica_open(&machine->host, &machine->settings, &replica, &error) == STATUS_OK) {
        machine->replica = replica;
    } else {
        judge_failure(machine, &error);
    }
    if (!machine_is_up(machine) || machine_is_dead(machine)) {
        world_count(world, "node: died within recovery");
        go_down(machine);
        return;
    }
    world_count(world, "node: started");
    ledger_note_start(machine);
    machine_wake(machine);
}

void machine_patrol(Machine *machine)
{
    World *world = machine->world;

    if (machine->full_until_us != 0 && world->now_us >= machine->full_until_us) {
        machine->full_until_us = 0;
        memory_disk_set_capacity(machine->drive.memory, UINT64_MAX);
    }
    if (machine_is_up(machine)) {
        for (Lane lane = 0; lane < LANE_COUNT; lane++) {
            schedule_lane(machine, lane);
        }
        if (machine->turn_due_us == FOREVER && !machine_is_paused(machine)) {
            machine_wake(machine);
        }
    } else if (machine->installed && world->now_us >= machine->down_until_us) {
        machine_start(machine);
    }
}

void machine_crash(Machine *machine, Crash crash, Micros downtime_us)
{
    machine->crash = crash;
    machine->downtime_us = downtime_us;
    memory_disk_stop(machine->drive.memory);
    go_down(machine);
}

void machine_crash_after(Machine *machine, uint64_t operations, Crash crash, Micros downtime_us)
{
    machine->crash = crash;
    machine->downtime_us = downtime_us;
    memory_disk_stop_after(machine->drive.memory, operations);
}

static void begin_stop(World *world, const Event *event)
{
    (void)world;
    replica_stop(event->machine->replica);
}

void machine_stop(Machine *machine, Micros downtime_us)
{
    if (machine_is_up(machine) && !machine->stopping) {
        machine->stopping = true;
        machine->downtime_us = downtime_us;
        machine_post(machine, (Event){begin_stop});
    }
}

void machine_wipe(Machine *machine, Micros downtime_us)
{
    machine_crash(machine, CRASH_PROCESS, downtime_us);
    memory_disk_wipe(machine->drive.memory);
    ledger_note_wipe(machine);
    machine_install(machine);
}

void machine_repair(Machine *machine, Micros downtime_us)
{
    Disk *disk = memory_disk_interface(machine->drive.memory);
    Path aside;
    Error error;

    machine_crash(machine, CRASH_POWER, downtime_us);
    do {
        memory_disk_restart(machine->drive.memory, CRASH_POWER);
        memory_disk_stop_after(machine->drive.memory, roll(&machine->world->dice, 32));
        Status status = directory_set_aside(disk, &aside, &error);

        REQUIRE(machine->world, status == STATUS_OK || machine_is_dead(machine),
                "the repair of node %u failed: %s", machine->id, error.message);
    } while (machine_is_dead(machine));
    drive_restart(&machine->drive, CRASH_POWER);
    ledger_note_wipe(machine);
    machine_install(machine);
}

void machine_print(const Machine *machine)
{
    const Raft *raft = machine_is_up(machine) ? probe_raft(machine->replica) : NULL;

    if (raft == NULL) {
        if (machine->installed) {
            world_print(machine->world, "node %u is %s", machine->id,
                        machine_is_up(machine) ? "in no cluster" : "down");
        }
        return;
    }
    RaftState state = raft_state(raft);
    world_print(machine->world,
                "node %u %s in term %" PRIu64 ": log from %" PRIu64 " to %" PRIu64
                ", durable %" PRIu64 ", committed %" PRIu64 ", commit id %" PRIu64,
                machine->id, state.role == RAFT_LEADER ? "leads" : "does not lead", state.term,
                state.base, state.last, state.durable, state.committed,
                engine_published(probe_engine(machine->replica)));
}
