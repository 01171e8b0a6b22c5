#include "jepsen/sim/faults/rollback.h"

#include "jepsen/sim/faults/members.h"
#include "jepsen/sim/probe.h"
#include "jepsen/sim/world.h"

static DiskCopy *copy_of(const Machine *machine)
{
    return &machine->world->rollback.copies[machine->id - 1];
}

static bool is_before(LogPosition a, LogPosition b)
{
    return a.term != b.term ? a.term < b.term : a.index < b.index;
}

void rollback_free(Rollback *rollback)
{
    for (size_t i = 0; i < MACHINES_MAX; i++) {
        memory_disk_free(rollback->copies[i].memory);
    }
}

void rollback_take_copy(Machine *machine)
{
    World *world = machine->world;
    DiskCopy *copy = copy_of(machine);

    if (!machine_is_up(machine) || machine_is_dead(machine) || !ledger_knows(machine)) {
        return;
    }
    TRACE(world, "node %u's disk is copied", machine->id);
    memory_disk_free(copy->memory);
    copy->memory = memory_disk_clone(machine->drive.memory, roll(&world->dice, UINT64_MAX));
    copy->witness = *ledger_witness(machine);

    Bytes encoded = ledger_membership_at(world, copy->witness.settled);
    Membership membership;
    bool decoded = membership_decode(&encoded, &membership);

    ASSERT(decoded);
    copy->members = membership.count;
    copy->voters = membership_voters(&membership);
}

bool rollback_has_copy(const Machine *machine)
{
    return copy_of(machine)->memory != NULL &&
           copy_of(machine)->witness.incarnation == ledger_witness(machine)->incarnation;
}

bool rollback_has_lone_copy(const Machine *machine)
{
    return rollback_has_copy(machine) && copy_of(machine)->voters == 1 &&
           copy_of(machine)->members > 1;
}

static LogIndex match_at(const Machine *leader, const Machine *follower)
{
    return raft_progress(probe_raft(leader->replica), ledger_witness(follower)->incarnation).match;
}

bool rollback_would_be_noticed(const Machine *machine)
{
    const Machine *leader = ledger_leader(machine->world);

    return leader != NULL && leader != machine &&
           match_at(leader, machine) > copy_of(machine)->witness.state.last;
}

/* One that is on its disk. */
static Term promised_term(const Witness *witness)
{
    return max_u64(witness->vote_term, witness->acknowledged_term);
}

/* Whether nobody can ask any more for a vote that it forgets, or lead it in a term that it left. */
static bool may_forget_votes(const Machine *machine)
{
    const Witness *now = ledger_witness(machine);
    const Witness *then = &copy_of(machine)->witness;
    Term term = promised_term(now);

    if (now->vote_term == then->vote_term && term == promised_term(then)) {
        return true;
    }
    EACH_MACHINE(other, machine->world)
    {
        const Witness *witness = ledger_witness(other);
        const RaftState *state = &witness->state;
        bool contends = (state->role == RAFT_CANDIDATE && state->term <= term) ||
                        (state->role == RAFT_LEADER && state->term < term);

        if (other != machine && ((machine_is_up(other) && contends) ||
                                 (ledger_knows(other) && promised_term(witness) < term))) {
            return false;
        }
    }
    return true;
}

/* As a leader, it has counted its own disk towards each commit. */
static LogPosition promise_of(const Machine *machine)
{
    const Witness *witness = ledger_witness(machine);
    LogPosition acknowledged = {witness->acknowledged, witness->acknowledged_term};
    LogPosition committed = ledger_position(machine->world, machine->world->ledger.committed);

    return is_before(acknowledged, committed) ? committed : acknowledged;
}

static bool others_hold_promise(const Machine *machine)
{
    const Ledger *ledger = &machine->world->ledger;

    return !is_before(ledger_position(machine->world, ledger->committed), promise_of(machine)) &&
           ledger->last_membership <= copy_of(machine)->witness.settled &&
           ledger_commit_stands_without(machine);
}

static void note_leader(Rollback *rollback, Machine *leader)
{
    rollback->leader = leader != rollback->machine ? leader : NULL;
    rollback->has_restarted = false;
    if (rollback->leader != NULL) {
        rollback->leading = *ledger_witness(leader);
        rollback->match = match_at(leader, rollback->machine);
    }
}

void rollback_force(Machine *machine, Micros downtime_us)
{
    World *world = machine->world;
    Rollback *rollback = &world->rollback;
    DiskCopy *copy = copy_of(machine);

    ASSERT(rollback_has_copy(machine));
    TRACE(world, "node %u's disk goes back", machine->id);
    machine_crash(machine, CRASH_PROCESS, downtime_us);
    rollback->machine = machine;
    rollback->promise = promise_of(machine);
    rollback->shielded = false;
    note_leader(rollback, ledger_leader(world));

    memory_disk_free(machine->drive.memory);
    machine->drive.memory = copy->memory;
    copy->memory = NULL;
    memory_disk_set_capacity(machine->drive.memory, UINT64_MAX);
    drive_restart(&machine->drive, one_in(&world->dice, 2) ? CRASH_POWER : CRASH_PROCESS);
    ledger_note_rollback(machine, &copy->witness);
    machine_install(machine);
}

bool rollback_try(Machine *machine, Micros downtime_us)
{
    World *world = machine->world;

    /* A founder does not start from a directory that knows of no other member. */
    if (!rollback_has_copy(machine) || copy_of(machine)->members == 1 || !ledger_knows(machine) ||
        !members_can_spare_one(world) || !may_forget_votes(machine)) {
        return false;
    }
    bool shielded = !others_hold_promise(machine);

    world_count(world, shielded ? "rollback: of promises that others rely on"
                                : "rollback: of what the others hold");
    if (copy_of(machine)->voters == 1) {
        world_count(world, "rollback: to when it was the only voter");
    }
    rollback_force(machine, downtime_us);
    world->rollback.shielded = shielded;
    return true;
}

/* A copy may be from before the node had joined. */
static bool has_heard(const Machine *machine)
{
    const Raft *raft = machine_is_up(machine) ? probe_raft(machine->replica) : NULL;

    return raft != NULL && !is_before(raft_known_commit(raft), machine->world->rollback.promise);
}

bool rollback_knows_its_loss(const Machine *machine)
{
    const Rollback *rollback = &machine->world->rollback;

    if (machine != rollback->machine || !has_heard(machine)) {
        return false;
    }
    const Raft *raft = probe_raft(machine->replica);
    LogIndex last = raft_state(raft).last;

    return is_before((LogPosition){last, raft_term_at(raft, last)}, rollback->promise);
}

bool rollback_lets_pass(const Parcel *parcel)
{
    World *world = parcel->from->world;
    const Machine *machine = world->rollback.machine;
    RaftMessageKind kind = parcel->raft.kind;

    if (!world->rollback.shielded || (parcel->from != machine && parcel->to != machine) ||
        parcel->peer.kind != PEER_RAFT || (kind > RAFT_VOTE_REPLY && kind != RAFT_STAND)) {
        return true;
    }
    if (kind == RAFT_PRE_VOTE_REPLY && rollback_knows_its_loss(parcel->from)) {
        world_count(world, "rollback: asked for a vote while it knew its loss");
    }
    return has_heard(machine);
}

static void end_refill(World *world)
{
    Rollback *rollback = &world->rollback;
    const Machine *leader = rollback->leader;
    Term term = rollback->leading.state.term;

    TRACE(world, "node %u is refilled", rollback->machine->id);
    world_count(world, "rollback: refilled");
    if (leader != NULL && rollback->lost_match && leader == ledger_leader(world) &&
        ledger_witness(leader)->state.term == term &&
        ledger_witness(rollback->machine)->state.term == term) {
        REQUIRE(world, probe_rollbacks(leader->replica) > rollback->leading.rollbacks,
                "node %u refills node %u, and counts no rollback", leader->id,
                rollback->machine->id);
    }
    rollback->machine = NULL;
    rollback->shielded = false;
}

void rollback_observe(Machine *machine)
{
    World *world = machine->world;
    Rollback *rollback = &world->rollback;
    Witness *witness = ledger_witness(machine);

    REQUIRE(world, probe_rollbacks(machine->replica) == witness->rollbacks || rollback->machine,
            "node %u counts a rollback, and there was none", machine->id);
    witness->rollbacks = probe_rollbacks(machine->replica);
    if (machine != rollback->machine) {
        return;
    }
    if (!rollback->has_restarted) {
        rollback->has_restarted = true;
        rollback->lost_match = witness->state.last < rollback->match;
    }
    if (!is_before(ledger_position(world, witness->settled), rollback->promise)) {
        end_refill(world);
    }
}
