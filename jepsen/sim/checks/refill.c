#include "jepsen/sim/checks/refill.h"

#include "jepsen/sim/probe.h"

static bool is_before(LogPosition a, LogPosition b)
{
    return a.term != b.term ? a.term < b.term : a.index < b.index;
}

LogIndex refill_match_at(const Ledger *ledger, const Machine *leader, const Machine *follower)
{
    return raft_progress(probe_raft(leader->replica), ledger_witness(ledger, follower)->incarnation)
        .match;
}

/* As a leader, it has counted its own disk towards each commit. */
static LogPosition promise_of(const Ledger *ledger, const Machine *machine)
{
    const Witness *witness = ledger_witness(ledger, machine);
    LogPosition acknowledged = {witness->acknowledged, witness->acknowledged_term};
    LogPosition committed = ledger_position(ledger, ledger->committed);

    return is_before(acknowledged, committed) ? committed : acknowledged;
}

bool refill_promise_is_committed(const Ledger *ledger, const Machine *machine)
{
    return !is_before(ledger_position(ledger, ledger->committed), promise_of(ledger, machine));
}

void refill_begin(Refill *refill, Machine *machine, bool shielded)
{
    const Ledger *ledger = refill->ledger;
    Machine *leader = ledger_leader(ledger);

    refill->machine = machine;
    refill->promise = promise_of(ledger, machine);
    refill->shielded = shielded;
    refill->leader = leader;
    refill->has_restarted = false;
    if (leader != NULL) {
        refill->leading = *ledger_witness(ledger, leader);
        refill->match = refill_match_at(ledger, leader, machine);
    }
}

/* A copy may be from before the node had joined. */
static bool has_heard(const Refill *refill, const Machine *machine)
{
    const Raft *raft = machine_is_up(machine) ? probe_raft(machine->replica) : NULL;

    return raft != NULL && !is_before(raft_known_commit(raft), refill->promise);
}

bool refill_knows_its_loss(const Refill *refill, const Machine *machine)
{
    if (machine != refill->machine || !has_heard(refill, machine)) {
        return false;
    }
    const Raft *raft = probe_raft(machine->replica);
    LogIndex last = raft_state(raft).last;

    return is_before((LogPosition){last, raft_term_at(raft, last)}, refill->promise);
}

bool refill_lets_pass(const Refill *refill, const Parcel *parcel)
{
    const Machine *machine = refill->machine;
    RaftMessageKind kind = parcel->raft.kind;

    if (!refill->shielded || (parcel->from != machine && parcel->to != machine) ||
        parcel->peer.kind != PEER_RAFT || (kind > RAFT_VOTE_REPLY && kind != RAFT_STAND)) {
        return true;
    }
    if (kind == RAFT_PRE_VOTE_REPLY && refill_knows_its_loss(refill, parcel->from)) {
        sim_count(machine->sim, "rollback: asked for a vote while it knew its loss");
    }
    return has_heard(refill, machine);
}

static void end_refill(Refill *refill)
{
    const Ledger *ledger = refill->ledger;
    const Machine *leader = refill->leader;
    Term term = refill->leading.state.term;

    TRACE(ledger->sim, "node %u is refilled", refill->machine->id);
    sim_count(ledger->sim, "rollback: refilled");
    if (leader != NULL && refill->lost_match && leader == ledger_leader(ledger) &&
        ledger_witness(ledger, leader)->state.term == term &&
        ledger_witness(ledger, refill->machine)->state.term == term) {
        REQUIRE(ledger->sim, probe_rollbacks(leader->replica) > refill->leading.rollbacks,
                "node %u refills node %u, and counts no rollback", leader->id, refill->machine->id);
    }
    refill->machine = NULL;
    refill->shielded = false;
}

void refill_observe(Refill *refill, const Machine *machine)
{
    Ledger *ledger = refill->ledger;
    Witness *witness = ledger_edit_witness(ledger, machine);

    REQUIRE(ledger->sim, probe_rollbacks(machine->replica) == witness->rollbacks || refill->machine,
            "node %u counts a rollback, and there was none", machine->id);
    witness->rollbacks = probe_rollbacks(machine->replica);
    if (machine != refill->machine) {
        return;
    }
    if (!refill->has_restarted) {
        refill->has_restarted = true;
        refill->lost_match = witness->state.last < refill->match;
    }
    if (!is_before(ledger_position(ledger, witness->settled), refill->promise)) {
        end_refill(refill);
    }
}
