#include "jepsen/sim/checks/safety.h"

#include "jepsen/sim/probe.h"

static LogPosition position_in(const Raft *raft, LogIndex index)
{
    return (LogPosition){index, raft_term_at(raft, index)};
}

static void note_vote(Ledger *ledger, const Machine *machine, Term term, Incarnation candidate)
{
    Witness *witness = ledger_edit_witness(ledger, machine);

    REQUIRE(ledger->sim, term != witness->vote_term || candidate == witness->candidate,
            "node %u votes twice in term %" PRIu64, machine->id, term);
    if (term > witness->vote_term) {
        witness->vote_term = term;
        witness->candidate = candidate;
    }
}

static void note_acknowledgement(Ledger *ledger, const Machine *machine, Term term,
                                 LogIndex durable)
{
    const Raft *raft = probe_raft(machine->replica);
    Witness *witness = ledger_edit_witness(ledger, machine);

    if (durable > raft_state(raft).base) {
        REQUIRE(ledger->sim, ledger_is_synced_by(ledger, position_in(raft, durable), machine),
                "node %u acknowledges entry %" PRIu64 " before it has synced it", machine->id,
                durable);
    }
    witness->acknowledged =
        term == witness->acknowledged_term ? max_u64(witness->acknowledged, durable) : durable;
    witness->acknowledged_term = term;
}

void safety_check_message(Ledger *ledger, const Parcel *parcel)
{
    const RaftMessage *message = &parcel->raft;

    if (message->kind == RAFT_VOTE) {
        note_vote(ledger, parcel->from, message->term, parcel->peer.sender);
    } else if (message->kind == RAFT_VOTE_REPLY && !message->refused) {
        note_vote(ledger, parcel->from, message->term, parcel->peer.receiver);
    } else if (message->kind == RAFT_APPEND) {
        ledger_note_leader(ledger, parcel->from, message->term);
    } else if (message->kind == RAFT_APPEND_REPLY && message->durable > 0) {
        note_acknowledgement(ledger, parcel->from, message->term, message->durable);
    }
}

static void check_promises_kept(const Ledger *ledger, const Machine *machine,
                                const RaftState *state)
{
    const Witness *witness = ledger_witness(ledger, machine);

    REQUIRE(ledger->sim,
            witness->vote_term == 0 || state->term > witness->vote_term ||
                (state->term == witness->vote_term &&
                 probe_voted_for(probe_raft(machine->replica)) == witness->candidate),
            "node %u has forgotten its vote in term %" PRIu64, machine->id, witness->vote_term);
    REQUIRE(ledger->sim,
            state->term > witness->acknowledged_term ||
                (state->term == witness->acknowledged_term && state->last >= witness->acknowledged),
            "node %u has lost entry %" PRIu64 ", which it acknowledged in term %" PRIu64,
            machine->id, witness->acknowledged, witness->acknowledged_term);
    REQUIRE(ledger->sim,
            witness->settled <= state->base ||
                (witness->settled <= state->last &&
                 raft_term_at(probe_raft(machine->replica), witness->settled) ==
                     ledger_position(ledger, witness->settled).term),
            "node %u has lost entry %" PRIu64 ", which was committed and on its disk", machine->id,
            witness->settled);
}

void safety_check_recovery(Ledger *ledger, const Machine *machine)
{
    const Raft *raft = probe_raft(machine->replica);
    RaftState state = raft != NULL ? raft_state(raft) : (RaftState){0};

    check_promises_kept(ledger, machine, &state);
    /* Recovery syncs what a dead process had only written. */
    for (LogIndex index = state.base + 1; index <= state.last; index++) {
        ledger_note_synced(ledger, machine, position_in(raft, index));
    }
}

/* This node is the first to take these entries for committed. */
static void check_first_to_commit(const Ledger *ledger, const Machine *machine, const Raft *raft,
                                  const RaftState *state)
{
    LogPosition end = position_in(raft, state->committed);

    /* The leader may have proposed another membership since. */
    REQUIRE(ledger->sim,
            ledger_was_synced_by_majority(ledger, end, raft_membership(raft)) ||
                ledger_was_synced_by_majority(ledger, end, raft_membership_at(raft, end.index)),
            "node %u commits entry %" PRIu64 " before a majority has synced it", machine->id,
            end.index);
    REQUIRE(ledger->sim, end.term == state->term,
            "node %u commits entry %" PRIu64 " of term %" PRIu64 " by count in term %" PRIu64,
            machine->id, end.index, end.term, state->term);
}

static void check_committed(const Ledger *ledger, const Machine *machine, const Raft *raft,
                            const RaftState *state)
{
    LogIndex first = max_u64(ledger_witness(ledger, machine)->state.committed, state->base);

    REQUIRE(ledger->sim, state->base <= ledger->committed,
            "node %u has a checkpoint of entries that are not committed", machine->id);
    for (LogIndex i = first; i <= min_u64(state->committed, ledger->committed); i++) {
        REQUIRE(ledger->sim, i == 0 || raft_term_at(raft, i) == ledger_position(ledger, i).term,
                "state machine safety: node %u commits another entry %" PRIu64, machine->id, i);
    }
    if (state->committed > ledger->committed) {
        check_first_to_commit(ledger, machine, raft, state);
    }
}

static void check_new_leader(Ledger *ledger, const Machine *machine, const Raft *raft,
                             const RaftState *state)
{
    /* Late votes can elect a leader whose term is already over. */
    LogIndex index = ledger_committed_by(ledger, state->term);

    ledger_note_leader(ledger, machine, state->term);
    sim_count(ledger->sim, "log: leader elected");
    sim_note_trouble(ledger->sim, ledger->sim->now_us);
    REQUIRE(ledger->sim,
            index <= state->base ||
                (index <= state->last &&
                 raft_term_at(raft, index) == ledger_position(ledger, index).term),
            "leader completeness: node %u leads term %" PRIu64 " without entry %" PRIu64,
            machine->id, state->term, index);
}

void safety_check_state(Ledger *ledger, const Machine *machine, const RaftState *state)
{
    const Raft *raft = probe_raft(machine->replica);
    const RaftState *before = &ledger_witness(ledger, machine)->state;
    bool led = before->role == RAFT_LEADER && before->term == state->term;

    REQUIRE(ledger->sim, state->term >= before->term && state->committed >= before->committed,
            "node %u goes back in its term or its commit point", machine->id);
    REQUIRE(ledger->sim, !led || state->last >= before->last,
            "node %u shortens its log while it leads", machine->id);
    if (state->role == RAFT_LEADER && !led) {
        check_new_leader(ledger, machine, raft, state);
    }
    check_committed(ledger, machine, raft, state);
}
