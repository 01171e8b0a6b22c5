#include "jepsen/sim/checks/observer.h"

#include "jepsen/sim/checks/audit.h"
#include "jepsen/sim/checks/files.h"
#include "jepsen/sim/checks/formats.h"
#include "jepsen/sim/checks/safety.h"
#include "jepsen/sim/model/records.h"
#include "jepsen/sim/probe.h"

void observer_free(Observer *observer)
{
    rounds_free(&observer->rounds);
}

static void commit_next(Observer *observer, Term term, Term committed_in)
{
    Model *model = observer->model;
    CommitId horizon = model->horizon;
    LogEntry entry = ledger_commit_next(observer->ledger, term, committed_in);

    if (entry.kind == LOG_RECORD) {
        records_apply(model, observer->errands, observer->ledger->committed, entry.data);
    }
    if (model->horizon != horizon) {
        held_pins_check_horizon(observer->pins, observer->ledger, model->horizon);
    }
}

static void follow_raft(Observer *observer, const Machine *machine, Raft *raft)
{
    Ledger *ledger = observer->ledger;
    Witness *witness = ledger_edit_witness(ledger, machine);
    RaftState state = raft_state(raft);

    if (!witness->joined) {
        witness->joined = true;
        probe_set_limits(raft, &machine->sim->plan.limits);
    }
    if (!ledger->formed) {
        ledger_note_founders(ledger, raft_membership_at(raft, 0));
    }
    safety_check_state(ledger, machine, &state);
    while (ledger->committed < state.committed) {
        commit_next(observer, raft_term_at(raft, ledger->committed + 1), state.term);
    }
    for (LogIndex i = max_u64(witness->state.last, state.committed) + 1;
         state.role == RAFT_LEADER && i <= state.last; i++) {
        formats_check_proposal(ledger, observer->model, machine, i);
    }
    witness->state = state;
    witness->settled = max_u64(witness->settled, min_u64(state.committed, state.durable));
}

void observer_look(Observer *observer, const Machine *machine)
{
    Raft *raft = probe_raft(machine->replica);

    if (raft == NULL || machine_is_dead(machine)) {
        return;
    }
    if (observer_has_given_up(observer)) {
        ledger_edit_witness(observer->ledger, machine)->state = raft_state(raft);
    } else {
        follow_raft(observer, machine, raft);
        audit_progress(observer->ledger, observer->model, machine);
        refill_observe(observer->refill, machine);
    }
}

void observer_note_start(Observer *observer, const Machine *machine)
{
    Witness *witness = ledger_edit_witness(observer->ledger, machine);
    Incarnation incarnation = probe_incarnation(machine->replica);

    REQUIRE(machine->sim, witness->incarnation == 0 || witness->incarnation == incarnation,
            "node %u has forgotten who it is", machine->id);
    witness->incarnation = incarnation;
    witness->joined = false;
    witness->state = (RaftState){0};
    witness->published = 0;
    witness->horizon = 0;
    witness->rollbacks = 0;
    if (!observer_has_given_up(observer)) {
        safety_check_recovery(observer->ledger, machine);
        observer_look(observer, machine);
    }
}

void observer_note_message(Observer *observer, const Parcel *parcel)
{
    if (parcel->peer.kind == PEER_RAFT && !observer_has_given_up(observer)) {
        safety_check_message(observer->ledger, parcel);
        rounds_note_message(&observer->rounds, parcel);
    }
}

void observer_note_write(Observer *observer, const Machine *machine, LogIndex index,
                         const LogEntry *entry)
{
    files_check_entry(machine, entry);
    ledger_note_written(observer->ledger, machine, index, entry);
}

void observer_note_sync(Observer *observer, const Machine *machine, LogPosition position)
{
    ledger_note_synced(observer->ledger, machine, position);
}

void observer_note_rename(Observer *observer, const Machine *machine, const char *path)
{
    if (!observer_has_given_up(observer)) {
        files_check_renamed(observer->ledger, observer->model, machine, path);
    }
}
