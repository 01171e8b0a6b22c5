#include "jepsen/sim/faults/rollback.h"

static const DiskCopy *copy_of(const Rollback *rollback, const Machine *machine)
{
    return &rollback->copies[machine->id - 1];
}

void rollback_free(Rollback *rollback)
{
    for (size_t i = 0; i < MACHINES_MAX; i++) {
        memory_disk_free(rollback->copies[i].memory);
    }
}

void rollback_take_copy(Rollback *rollback, const Machine *machine)
{
    DiskCopy *copy = &rollback->copies[machine->id - 1];

    if (!machine_is_up(machine) || machine_is_dead(machine) ||
        !ledger_knows(rollback->ledger, machine)) {
        return;
    }
    TRACE(rollback->sim, "node %u's disk is copied", machine->id);
    memory_disk_free(copy->memory);
    copy->memory = memory_disk_clone(machine->disk, roll(&rollback->sim->dice, UINT64_MAX));
    copy->witness = *ledger_witness(rollback->ledger, machine);

    Bytes encoded = ledger_membership_at(rollback->ledger, copy->witness.settled);
    Membership membership;
    bool decoded = membership_decode(&encoded, &membership);

    ASSERT(decoded);
    copy->members = membership.count;
    copy->voters = membership_voters(&membership);
}

bool rollback_has_copy(const Rollback *rollback, const Machine *machine)
{
    return copy_of(rollback, machine)->memory != NULL &&
           copy_of(rollback, machine)->witness.incarnation ==
               ledger_witness(rollback->ledger, machine)->incarnation;
}

bool rollback_has_lone_copy(const Rollback *rollback, const Machine *machine)
{
    return rollback_has_copy(rollback, machine) && copy_of(rollback, machine)->voters == 1 &&
           copy_of(rollback, machine)->members > 1;
}

/* Whether a leader holds an acknowledgement of more than the copy has. */
static bool would_be_noticed(const Rollback *rollback, const Machine *machine)
{
    const Machine *leader = ledger_leader(rollback->ledger);

    return leader != NULL && leader != machine &&
           refill_match_at(rollback->ledger, leader, machine) >
               copy_of(rollback, machine)->witness.state.last;
}

/* One that is on its disk. */
static Term promised_term(const Witness *witness)
{
    return max_u64(witness->vote_term, witness->acknowledged_term);
}

/* Whether nobody can ask any more for a vote that it forgets, or lead it in a term that it left. */
static bool may_forget_votes(const Rollback *rollback, const Machine *machine)
{
    const Witness *now = ledger_witness(rollback->ledger, machine);
    const Witness *then = &copy_of(rollback, machine)->witness;
    Term term = promised_term(now);

    if (now->vote_term == then->vote_term && term == promised_term(then)) {
        return true;
    }
    EACH_MACHINE(other, rollback->machines)
    {
        const Witness *witness = ledger_witness(rollback->ledger, other);
        const RaftState *state = &witness->state;
        bool contends = (state->role == RAFT_CANDIDATE && state->term <= term) ||
                        (state->role == RAFT_LEADER && state->term < term);

        if (other != machine &&
            ((machine_is_up(other) && contends) ||
             (ledger_knows(rollback->ledger, other) && promised_term(witness) < term))) {
            return false;
        }
    }
    return true;
}

static bool others_hold_promise(const Rollback *rollback, const Machine *machine)
{
    const Ledger *ledger = rollback->ledger;

    return refill_promise_is_committed(ledger, machine) &&
           ledger->last_membership <= copy_of(rollback, machine)->witness.settled &&
           ledger_commit_stands_without(ledger, machine);
}

static void put_back(Rollback *rollback, Machine *machine, Micros downtime_us, bool shielded)
{
    Process *process = cluster_process(rollback->cluster, machine);
    DiskCopy *copy = &rollback->copies[machine->id - 1];

    ASSERT(rollback_has_copy(rollback, machine));
    TRACE(rollback->sim, "node %u's disk goes back", machine->id);
    process_crash(process, CRASH_PROCESS, downtime_us);
    refill_begin(rollback->refill, machine, shielded);

    memory_disk_free(machine->disk);
    machine->disk = copy->memory;
    copy->memory = NULL;
    memory_disk_set_capacity(machine->disk, UINT64_MAX);
    drive_restart(&process->drive, one_in(&rollback->sim->dice, 2) ? CRASH_POWER : CRASH_PROCESS);
    ledger_note_rollback(rollback->ledger, machine, &copy->witness);
    cluster_install(rollback->cluster, machine);
}

void rollback_force(Rollback *rollback, Machine *machine, Micros downtime_us)
{
    put_back(rollback, machine, downtime_us, false);
}

bool rollback_try(Rollback *rollback, Machine *machine, Micros downtime_us)
{
    /* A founder does not start from a directory that knows of no other member. */
    if (!rollback_has_copy(rollback, machine) || copy_of(rollback, machine)->members == 1 ||
        !ledger_knows(rollback->ledger, machine) || !members_can_spare_one(rollback->members) ||
        !may_forget_votes(rollback, machine)) {
        return false;
    }
    bool shielded = !others_hold_promise(rollback, machine);

    sim_count(rollback->sim, shielded ? "rollback: of promises that others rely on"
                                      : "rollback: of what the others hold");
    if (copy_of(rollback, machine)->voters == 1) {
        sim_count(rollback->sim, "rollback: to when it was the only voter");
    }
    put_back(rollback, machine, downtime_us, shielded);
    return true;
}

/* Most often it waits until a leader counts on something that the copy lacks. */
static void try_until_it_is_safe(const Event *event)
{
    Rollback *rollback = event->part;
    Machine *machine = event->subject;

    if (rollback->sim->healed || !rollback_has_copy(rollback, machine)) {
        return;
    }
    if ((!would_be_noticed(rollback, machine) && !one_in(&rollback->sim->dice, 8)) ||
        !rollback_try(rollback, machine,
                      roll_skewed(&rollback->sim->dice, sim_election_us(rollback->sim)))) {
        sim_schedule(rollback->sim, sim_election_us(rollback->sim) / 4, *event);
    }
}

void rollback_schedule(Rollback *rollback, Machine *machine, Micros delay_us)
{
    sim_schedule(rollback->sim, delay_us, (Event){try_until_it_is_safe, rollback, machine});
}
