#include "jepsen/sim/faults/faults.h"

#define NOT_SOON (UINT64_MAX / 2)
#define HOUR_US (3600 * SECOND_US)
#define YEAR_MS UINT64_C(31536000000)

typedef struct Strike {
    Faults *faults;
    Sim *sim;
    Dice *dice;
    Network *network;
    Machine *target;
    Process *process; /* the target's */
    Machine *other;   /* the same, if there is no other */
    Micros duration_us;
    Micros until_us;
} Strike;

static void isolate(const Strike *strike)
{
    network_isolate(strike->network, strike->target, strike->until_us);
}

static void split(const Strike *strike)
{
    EACH_MACHINE(machine, strike->faults->machines)
    {
        if (machine != strike->target && machine != strike->other) {
            network_cut_both(strike->network, machine, strike->target, strike->until_us);
            network_cut_both(strike->network, machine, strike->other, strike->until_us);
        }
    }
}

static void cut_link(const Strike *strike)
{
    network_cut_both(strike->network, strike->target, strike->other, strike->until_us);
}

static void cut_one_way(const Strike *strike)
{
    bool deaf = one_in(strike->dice, 2);

    EACH_MACHINE(machine, strike->faults->machines)
    {
        if (!one_in(strike->dice, 4)) {
            network_cut(strike->network, deaf ? machine : strike->target,
                        deaf ? strike->target : machine, strike->until_us);
        }
    }
}

/* What the target hears is old news, though it hears all of it. */
static void lag(const Strike *strike)
{
    Micros lag_us = roll_skewed(strike->dice, sim_election_us(strike->sim));

    EACH_MACHINE(machine, strike->faults->machines)
    {
        network_lag(strike->network, machine, strike->target, lag_us,
                    strike->until_us + strike->duration_us);
    }
}

static void break_connection(const Strike *strike)
{
    network_break(strike->network, strike->other, strike->target);
    if (one_in(strike->dice, 2)) {
        network_break(strike->network, strike->target, strike->other);
    }
}

static void pause_process(const Strike *strike)
{
    machine_pause(strike->target, strike->until_us);
}

/* It wakes to the messages that were on their way, and to no news of what has happened since. */
static void freeze(const Strike *strike)
{
    pause_process(strike);
    network_isolate(strike->network, strike->target,
                    strike->until_us + sim_election_us(strike->sim) / 4);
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

    process_crash(strike->process, kind, strike->duration_us);
    if (one_in(strike->dice, 4)) {
        process_crash_after(strike->process, roll(strike->dice, 6), kind, 0);
    }
}

static void crash_in_job(const Strike *strike)
{
    uint64_t operations = roll_skewed(strike->dice, 40);

    process_crash_after(strike->process, operations, draw_crash(strike->dice), strike->duration_us);
}

void faults_black_out(Faults *faults, Micros downtime_us)
{
    EACH_MACHINE(machine, faults->machines)
    {
        if (machine->installed) {
            process_crash(cluster_process(faults->cluster, machine), CRASH_POWER,
                          roll(&faults->sim->dice, downtime_us + 1));
        }
    }
}

static void black_out(const Strike *strike)
{
    faults_black_out(strike->faults, strike->duration_us);
}

static void stop_cleanly(const Strike *strike)
{
    process_stop(strike->process, strike->duration_us);
    sim_note_trouble(strike->sim, strike->until_us);
}

static void fail_sync(const Strike *strike)
{
    memory_disk_fail_sync_after(strike->target->disk, roll_skewed(strike->dice, 20));
}

static void fail_call(const Strike *strike)
{
    strike->process->drive.calls_until_error = 1 + roll(strike->dice, 40);
}

static void fill_disk(const Strike *strike)
{
    MemoryDisk *memory = strike->target->disk;

    memory_disk_set_capacity(memory,
                             memory_disk_used_bytes(memory) + roll_skewed(strike->dice, 64 * KIB));
    strike->target->full_until_us = strike->until_us + strike->duration_us + 1;
    sim_note_trouble(strike->sim, strike->target->full_until_us);
}

static void hang_disk(const Strike *strike)
{
    strike->target->hung_until_us = strike->until_us + strike->duration_us;
    sim_note_trouble(strike->sim, strike->target->hung_until_us);
}

static void wipe(const Strike *strike)
{
    members_try_wipe(strike->faults->members, strike->target, strike->duration_us);
}

/* With as many others cut off meanwhile as can be spared, the commits rest on the target's disk. */
static void roll_back(const Strike *strike)
{
    const Ledger *ledger = strike->faults->ledger;
    Rollback *rollback = strike->faults->rollback;
    const Machine *leader = ledger_leader(ledger);
    Machine *target =
        strike->target == leader && !one_in(strike->dice, 4) ? strike->other : strike->target;
    size_t spare = one_in(strike->dice, 3) ? 0 : (membership_voters(&ledger->membership) - 1) / 2;

    if (!rollback_has_copy(rollback, target)) {
        rollback_take_copy(rollback, target);
    }
    EACH_MACHINE(machine, strike->faults->machines)
    {
        if (spare > 0 && machine != target && machine != leader && ledger_knows(ledger, machine)) {
            network_isolate(strike->network, machine,
                            strike->until_us + 3 * sim_election_us(strike->sim));
            spare--;
        }
    }
    rollback_schedule(rollback, target, strike->duration_us);
}

static void transfer(const Strike *strike)
{
    Errand errand = {.kind = ERRAND_TRANSFER, .timeout_ms = 1000};

    errand.member = one_in(strike->dice, 3) ? 0 : strike->other->id;
    clients_send(strike->faults->clients, errand, strike->target);
}

static void change_members(const Strike *strike)
{
    members_try_change(strike->faults->members, strike->target);
}

static const struct {
    const char *name;
    void (*strike)(const Strike *strike);
} kinds[FAULT_KIND_COUNT] = {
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

static Machine *draw_machine(Faults *faults, Machine *unless)
{
    Machine *drawn = unless;
    uint64_t seen = 0;

    EACH_MACHINE(machine, faults->machines)
    {
        if (machine->installed && machine != unless && one_in(&faults->sim->dice, ++seen)) {
            drawn = machine;
        }
    }
    return drawn;
}

static Machine *draw_target(Faults *faults)
{
    Machine *leader = ledger_leader(faults->ledger);

    return leader != NULL && one_in(&faults->sim->dice, 3) ? leader : draw_machine(faults, NULL);
}

Micros faults_draw_duration(Faults *faults)
{
    Micros longest_us = 6 * sim_election_us(faults->sim);

    return one_in(&faults->sim->dice, 5) ? roll(&faults->sim->dice, longest_us)
                                         : roll_skewed(&faults->sim->dice, longest_us);
}

void faults_strike(Faults *faults, Machine *target, FaultKind kind, Micros duration_us)
{
    Sim *sim = faults->sim;
    Strike strike = {.faults = faults,
                     .sim = sim,
                     .dice = &sim->dice,
                     .network = faults->network,
                     .target = target,
                     .process = cluster_process(faults->cluster, target),
                     .other = draw_machine(faults, target),
                     .duration_us = duration_us,
                     .until_us = sim->now_us + duration_us};

    TRACE(sim, "%s at node %u (and %u), for %" PRIu64 " ms", kinds[kind].name, target->id,
          strike.other->id, duration_us / MILLISECOND_US);
    sim_count(sim, kinds[kind].name);
    kinds[kind].strike(&strike);
}

static void strike_somewhere(const Event *event)
{
    Faults *faults = event->part;
    Dice *dice = &faults->sim->dice;

    if (faults->sim->healed) {
        return;
    }
    Machine *target = draw_target(faults);
    FaultKind kind =
        (FaultKind)roll_weighted(dice, faults->sim->plan.fault_weights, FAULT_KIND_COUNT);

    faults_strike(faults, target, kind, faults_draw_duration(faults));
    sim_schedule(faults->sim, roll(dice, 2 * faults->sim->plan.fault_interval_us), *event);
}

Machine *faults_linger(Faults *faults, bool *partial)
{
    static const FaultKind lasting[] = {FAULT_ISOLATE, FAULT_CUT_LINK,  FAULT_ONE_WAY,  FAULT_PAUSE,
                                        FAULT_CRASH,   FAULT_FULL_DISK, FAULT_HUNG_DISK};
    Machine *target = draw_target(faults);
    FaultKind kind = lasting[roll(&faults->sim->dice, COUNT_OF(lasting))];

    *partial = kind == FAULT_CUT_LINK || kind == FAULT_ONE_WAY;
    faults_strike(faults, target, kind, HOUR_US);
    return target;
}

void faults_start(Faults *faults)
{
    sim_schedule(faults->sim, roll(&faults->sim->dice, 2 * faults->sim->plan.fault_interval_us),
                 (Event){strike_somewhere, faults});
}

void faults_mend_links(Faults *faults)
{
    EACH_MACHINE(machine, faults->machines)
    {
        network_isolate(faults->network, machine, 0);
    }
}

static void heal_process(Process *process)
{
    Machine *machine = process->machine;

    process->down_until_us = 0;
    process->downtime_us = 0;
    process->drive.calls_until_error = 0;
    machine_end_pause(machine);
    machine->hung_until_us = 0;
    memory_disk_set_capacity(machine->disk, UINT64_MAX);
    memory_disk_stop_after(machine->disk, NOT_SOON);
    memory_disk_fail_sync_after(machine->disk, NOT_SOON);
}

void faults_heal(Faults *faults)
{
    Sim *sim = faults->sim;

    TRACE(sim, "all faults end");
    sim->healed = true;
    sim->plan.loss_odds = 0;
    sim->plan.late_odds = 0;
    sim->plan.double_odds = 0;
    sim->plan.slow_job_odds = 0;
    sim_note_trouble(sim, sim->now_us + 2 * SECOND_US);
    network_filter(faults->network, NULL, NULL);
    faults_mend_links(faults);
    EACH_MACHINE(machine, faults->machines)
    {
        EACH_MACHINE(other, faults->machines)
        {
            network_lag(faults->network, machine, other, 0, 0);
        }
        heal_process(cluster_process(faults->cluster, machine));
    }
}
