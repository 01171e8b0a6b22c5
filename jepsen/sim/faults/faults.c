#include "jepsen/sim/faults/faults.h"

#include "jepsen/sim/faults/members.h"
#include "jepsen/sim/world.h"

#define NOT_SOON (UINT64_MAX / 2)
#define HOUR_US (3600 * SECOND_US)
#define YEAR_MS UINT64_C(31536000000)

typedef struct Strike {
    World *world;
    Dice *dice;
    Machine *target;
    Machine *other; /* the same, if there is no other */
    Micros duration_us;
    Micros until_us;
} Strike;

static Micros election_us(const World *world)
{
    return world->plan.settings.election_ms * MILLISECOND_US;
}

static void isolate(const Strike *strike)
{
    network_isolate(strike->target, strike->until_us);
}

static void split(const Strike *strike)
{
    EACH_MACHINE(machine, strike->world)
    {
        if (machine != strike->target && machine != strike->other) {
            network_cut_both(machine, strike->target, strike->until_us);
            network_cut_both(machine, strike->other, strike->until_us);
        }
    }
}

static void cut_link(const Strike *strike)
{
    network_cut_both(strike->target, strike->other, strike->until_us);
}

static void cut_one_way(const Strike *strike)
{
    bool deaf = one_in(strike->dice, 2);

    EACH_MACHINE(machine, strike->world)
    {
        if (!one_in(strike->dice, 4)) {
            network_cut(deaf ? machine : strike->target, deaf ? strike->target : machine,
                        strike->until_us);
        }
    }
}

/* What the target hears is old news, though it hears all of it. */
static void lag(const Strike *strike)
{
    Micros lag_us = roll_skewed(strike->dice, election_us(strike->world));

    EACH_MACHINE(machine, strike->world)
    {
        network_lag(machine, strike->target, lag_us, strike->until_us + strike->duration_us);
    }
}

static void break_connection(const Strike *strike)
{
    network_break(strike->other, strike->target);
    if (one_in(strike->dice, 2)) {
        network_break(strike->target, strike->other);
    }
}

static void pause_process(const Strike *strike)
{
    strike->target->paused_until_us = strike->until_us;
    world_note_trouble(strike->world, strike->until_us);
}

/* It wakes to the messages that were on their way, and to no news of what has happened since. */
static void freeze(const Strike *strike)
{
    pause_process(strike);
    network_isolate(strike->target, strike->until_us + election_us(strike->world) / 4);
}

static void jump_clock(const Strike *strike)
{
    Millis jump_ms = roll(strike->dice, one_in(strike->dice, 2) ? YEAR_MS : 5000);

    strike->target->wall_offset_ms += one_in(strike->dice, 2) ? jump_ms : -jump_ms;
}

static Crash draw_crash(Dice *dice)
{
    return one_in(dice, 3) ? CRASH_PROCESS : CRASH_POWER;
}

static void crash(const Strike *strike)
{
    Crash kind = draw_crash(strike->dice);

    machine_crash(strike->target, kind, strike->duration_us);
    if (one_in(strike->dice, 4)) {
        machine_crash_after(strike->target, roll(strike->dice, 6), kind, 0);
    }
}

static void crash_in_job(const Strike *strike)
{
    uint64_t operations = roll_skewed(strike->dice, 40);

    machine_crash_after(strike->target, operations, draw_crash(strike->dice), strike->duration_us);
}

void faults_black_out(World *world, Micros downtime_us)
{
    EACH_MACHINE(machine, world)
    {
        if (machine->installed) {
            machine_crash(machine, CRASH_POWER, roll(&world->dice, downtime_us + 1));
        }
    }
}

static void black_out(const Strike *strike)
{
    faults_black_out(strike->world, strike->duration_us);
}

static void stop_cleanly(const Strike *strike)
{
    machine_stop(strike->target, strike->duration_us);
    world_note_trouble(strike->world, strike->until_us);
}

static void fail_sync(const Strike *strike)
{
    memory_disk_fail_sync_after(strike->target->drive.memory, roll_skewed(strike->dice, 20));
}

static void fail_call(const Strike *strike)
{
    strike->target->drive.calls_until_error = 1 + roll(strike->dice, 40);
}

static void fill_disk(const Strike *strike)
{
    MemoryDisk *memory = strike->target->drive.memory;

    memory_disk_set_capacity(memory,
                             memory_disk_used_bytes(memory) + roll_skewed(strike->dice, 64 * KIB));
    strike->target->full_until_us = strike->until_us + strike->duration_us + 1;
    world_note_trouble(strike->world, strike->target->full_until_us);
}

static void hang_disk(const Strike *strike)
{
    strike->target->hung_until_us = strike->until_us + strike->duration_us;
    world_note_trouble(strike->world, strike->target->hung_until_us);
}

static void wipe(const Strike *strike)
{
    members_try_wipe(strike->target, strike->duration_us);
}

/* Most often it waits until a leader counts on something that the copy lacks. */
static void put_copy_back(World *world, const Event *event)
{
    Machine *machine = event->subject;

    if (world->healed || !rollback_has_copy(machine)) {
        return;
    }
    if ((!rollback_would_be_noticed(machine) && !one_in(&world->dice, 8)) ||
        !rollback_try(machine, roll_skewed(&world->dice, election_us(world)))) {
        event_schedule(world, election_us(world) / 4, *event);
    }
}

/* With as many others cut off meanwhile as can be spared, the commits rest on the target's disk. */
static void roll_back(const Strike *strike)
{
    World *world = strike->world;
    const Machine *leader = ledger_leader(world);
    Machine *target =
        strike->target == leader && !one_in(strike->dice, 4) ? strike->other : strike->target;
    size_t spare =
        one_in(strike->dice, 3) ? 0 : (membership_voters(&world->ledger.membership) - 1) / 2;

    if (!rollback_has_copy(target)) {
        rollback_take_copy(target);
    }
    EACH_MACHINE(machine, world)
    {
        if (spare > 0 && machine != target && machine != leader && ledger_knows(machine)) {
            network_isolate(machine, strike->until_us + 3 * election_us(world));
            spare--;
        }
    }
    event_schedule(world, strike->duration_us, (Event){put_copy_back, .subject = target});
}

static void transfer(const Strike *strike)
{
    Errand errand = {.kind = ERRAND_TRANSFER, .timeout_ms = 1000};

    errand.member = one_in(strike->dice, 3) ? 0 : strike->other->id;
    clients_send(clients_add_errand(strike->world, errand), strike->target);
}

static void change_members(const Strike *strike)
{
    members_try_change(strike->target);
}

static const struct {
    const char *name;
    void (*strike)(const Strike *strike);
} faults[FAULT_KIND_COUNT] = {
    [FAULT_ISOLATE] = {"fault: isolation", isolate},
    [FAULT_SPLIT] = {"fault: split", split},
    [FAULT_CUT_LINK] = {"fault: one link cut", cut_link},
    [FAULT_ONE_WAY] = {"fault: one-way cut", cut_one_way},
    [FAULT_LAG] = {"fault: lagging links", lag},
    [FAULT_BREAK_CONNECTION] = {"fault: broken connection", break_connection},
    [FAULT_PAUSE] = {"fault: pause", pause_process},
    [FAULT_FREEZE] = {"fault: pause and isolation", freeze},
    [FAULT_CLOCK_JUMP] = {"fault: wall clock jump", jump_clock},
    [FAULT_CRASH] = {"fault: crash", crash},
    [FAULT_CRASH_IN_JOB] = {"fault: crash at a disk operation", crash_in_job},
    [FAULT_BLACKOUT] = {"fault: power loss everywhere", black_out},
    [FAULT_CLEAN_STOP] = {"fault: clean stop", stop_cleanly},
    [FAULT_FAILED_SYNC] = {"fault: failed sync", fail_sync},
    [FAULT_DISK_ERROR] = {"fault: disk error", fail_call},
    [FAULT_FULL_DISK] = {"fault: full disk", fill_disk},
    [FAULT_HUNG_DISK] = {"fault: hung disk", hang_disk},
    [FAULT_WIPE] = {"fault: wipe or repair, if it is safe", wipe},
    [FAULT_ROLLBACK] = {"fault: disk goes back, once it is safe", roll_back},
    [FAULT_TRANSFER] = {"fault: transfer", transfer},
    [FAULT_MEMBER_CHANGE] = {"fault: membership change", change_members},
};

static Machine *draw_machine(World *world, Machine *unless)
{
    Machine *drawn = unless;
    uint64_t seen = 0;

    EACH_MACHINE(machine, world)
    {
        if (machine->installed && machine != unless && one_in(&world->dice, ++seen)) {
            drawn = machine;
        }
    }
    return drawn;
}

static Machine *draw_target(World *world)
{
    Machine *leader = ledger_leader(world);

    return leader != NULL && one_in(&world->dice, 3) ? leader : draw_machine(world, NULL);
}

static Micros draw_duration(World *world)
{
    Micros longest_us = 6 * election_us(world);

    return one_in(&world->dice, 5) ? roll(&world->dice, longest_us)
                                   : roll_skewed(&world->dice, longest_us);
}

static void strike_at(Machine *target, FaultKind kind, Micros duration_us)
{
    World *world = target->world;
    Strike strike = {world,       &world->dice,
                     target,      draw_machine(world, target),
                     duration_us, world->now_us + duration_us};

    TRACE(world, "%s at node %u (and %u), for %" PRIu64 " ms", faults[kind].name, target->id,
          strike.other->id, duration_us / MILLISECOND_US);
    world_count(world, faults[kind].name);
    faults[kind].strike(&strike);
}

static void strike_somewhere(World *world, const Event *event)
{
    Dice *dice = &world->dice;

    if (world->healed) {
        return;
    }
    Machine *target = draw_target(world);
    FaultKind kind = (FaultKind)roll_weighted(dice, world->plan.fault_weights, FAULT_KIND_COUNT);

    strike_at(target, kind, draw_duration(world));
    event_schedule(world, roll(dice, 2 * world->plan.fault_interval_us), *event);
}

Machine *faults_linger(World *world, bool *partial)
{
    static const FaultKind kinds[] = {FAULT_ISOLATE, FAULT_CUT_LINK,  FAULT_ONE_WAY,  FAULT_PAUSE,
                                      FAULT_CRASH,   FAULT_FULL_DISK, FAULT_HUNG_DISK};
    Machine *target = draw_target(world);
    FaultKind kind = kinds[roll(&world->dice, COUNT_OF(kinds))];

    *partial = kind == FAULT_CUT_LINK || kind == FAULT_ONE_WAY;
    strike_at(target, kind, HOUR_US);
    return target;
}

static void spring_ambush(World *world, const Event *event)
{
    static const FaultKind kinds[] = {FAULT_CRASH, FAULT_CRASH_IN_JOB, FAULT_ISOLATE, FAULT_PAUSE};
    FaultKind kind = kinds[roll(&world->dice, COUNT_OF(kinds))];

    if (!world->healed) {
        strike_at(event->machine, kind, draw_duration(world));
    }
}

void faults_interrupt(Machine *machine)
{
    World *world = machine->world;
    Micros pause_us = 3 * election_us(world);

    if (!world->healed && by_odds(&world->dice, world->plan.ambush_odds)) {
        pause_process(&(Strike){world, .target = machine, .until_us = world->now_us + pause_us});
    }
}

static void freeze_until_deposed(World *world, const Event *event)
{
    if (!world->healed) {
        strike_at(event->machine, FAULT_FREEZE, 3 * election_us(world));
    }
}

/* The leader vanishes, and those that lack what it committed are left to elect another. */
static void desert(Machine *leader)
{
    EACH_MACHINE(machine, leader->world)
    {
        network_isolate(machine, 0);
    }
    strike_at(leader, FAULT_ISOLATE, 4 * election_us(leader->world));
}

/* The copy goes back once the cluster has grown. */
static void copy_lone_voter(World *world, const Event *event)
{
    if (!rollback_has_lone_copy(event->machine)) {
        rollback_take_copy(event->machine);
        event_schedule(world, election_us(world),
                       (Event){put_copy_back, .subject = event->machine});
    }
}

static bool carries_membership(const RaftMessage *message)
{
    return message->entries.count > 0 && message->entries.entries[0].kind == LOG_MEMBERSHIP;
}

static bool carries_raise(const RaftMessage *message)
{
    for (size_t i = 0; i < message->entries.count; i++) {
        const LogEntry *entry = &message->entries.entries[i];

        if (entry->kind == LOG_RECORD && record_format(entry->data) != 0) {
            return true;
        }
    }
    return false;
}

/* The moments at which a fault does most harm are too short for chance to find. */
static bool lie_in_ambush(World *world, const Parcel *parcel)
{
    const RaftMessage *raft = &parcel->raft;
    bool tempting = parcel->peer.kind == PEER_CHUNK_REPLY ||
                    (raft->kind == RAFT_VOTE_REPLY && !raft->refused) ||
                    (raft->entries.count > 0 && raft->entries.entries[0].kind != LOG_RECORD);

    if (tempting && by_odds(&world->dice, world->plan.ambush_odds)) {
        event_schedule(world, roll_skewed(&world->dice, 4 * world->plan.network_us),
                       (Event){spring_ambush, parcel->from});
    }
    if (carries_raise(raft) && by_odds(&world->dice, world->plan.ambush_odds)) {
        event_schedule(world, 0,
                       (Event){spring_ambush, one_in(&world->dice, 2) ? parcel->from : parcel->to});
    }
    if (raft->kind == RAFT_APPEND_REPLY && rollback_knows_its_loss(parcel->from) &&
        one_in(&world->dice, 2)) {
        desert(parcel->to);
    }
    if (carries_membership(raft) && membership_voters(&world->ledger.membership) == 1 &&
        world->plan.fault_weights[FAULT_ROLLBACK] > 0) {
        event_schedule(world, 0, (Event){copy_lone_voter, parcel->from});
    }
    if (network_confirms_round(parcel) && by_odds(&world->dice, 20 * world->plan.ambush_odds)) {
        event_schedule(world, 0, (Event){freeze_until_deposed, parcel->to});
    }
    if (carries_membership(raft) && by_odds(&world->dice, world->plan.ambush_odds)) {
        Errand checkpoint = {.kind = ERRAND_CHECKPOINT, .timeout_ms = 1000};

        clients_send(clients_add_errand(world, checkpoint), parcel->from);
    }
    return true;
}

void faults_start(World *world)
{
    world->network.filter = lie_in_ambush;
    event_schedule(world, roll(&world->dice, 2 * world->plan.fault_interval_us),
                   (Event){strike_somewhere});
}

void faults_heal(World *world)
{
    TRACE(world, "all faults end");
    world->healed = true;
    world->network.filter = NULL;
    world->plan.loss_odds = 0;
    world->plan.late_odds = 0;
    world->plan.double_odds = 0;
    world->plan.slow_job_odds = 0;
    world_note_trouble(world, world->now_us + 2 * SECOND_US);
    EACH_MACHINE(machine, world)
    {
        network_isolate(machine, 0);
        EACH_MACHINE(other, world)
        {
            network_lag(machine, other, 0, 0);
        }
        machine->down_until_us = 0;
        machine->downtime_us = 0;
        machine->paused_until_us = min_u64(machine->paused_until_us, world->now_us);
        machine->hung_until_us = 0;
        machine->drive.calls_until_error = 0;
        memory_disk_set_capacity(machine->drive.memory, UINT64_MAX);
        memory_disk_stop_after(machine->drive.memory, NOT_SOON);
        memory_disk_fail_sync_after(machine->drive.memory, NOT_SOON);
    }
}
