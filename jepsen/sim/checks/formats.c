#include "jepsen/sim/checks/formats.h"

#include "engine/record.h"
#include "jepsen/sim/probe.h"

static RecordKind kind_of(const LogEntry *entry)
{
    Bytes in = entry->data;
    RecordHeader header;
    Error error;

    return entry->kind == LOG_RECORD && record_unpack_header(&in, &header, &error) == STATUS_OK
               ? header.kind
               : RECORD_ANSWER;
}

Format formats_of_entry(const LogEntry *entry)
{
    RecordKind kind = kind_of(entry);

    return kind >= RECORD_RAISE ? FORMAT_RENEWALS : FORMAT_FIRST;
}

static void check_nobody_holds(const Ledger *ledger, const Machine *leader,
                               const Membership *membership)
{
    for (size_t i = 0; i < membership->count; i++) {
        const Machine *member = machine_with_id(ledger->machines, membership->members[i].id);

        REQUIRE(leader->sim, member->has_offered,
                "node %u raises the format, though node %u has never run without upgrade.hold",
                leader->id, member->id);
    }
}

static bool follows_raise(const Model *model, const Raft *raft, LogIndex index)
{
    for (LogIndex i = raft_state(raft).committed + 1; i < index; i++) {
        LogEntry entry = raft_entry(raft, i);

        if (kind_of(&entry) == RECORD_RAISE) {
            return true;
        }
    }
    return model->raised != 0 && model->raised <= raft_state(raft).committed;
}

void formats_check_proposal(Ledger *ledger, const Model *model, const Machine *leader,
                            LogIndex index)
{
    Sim *sim = leader->sim;
    const Raft *raft = probe_raft(leader->replica);
    LogEntry entry = raft_entry(raft, index);
    RecordKind kind = kind_of(&entry);

    if (kind == RECORD_RAISE) {
        check_nobody_holds(ledger, leader, raft_membership_at(raft, index));
        check_nobody_holds(ledger, leader, raft_membership_at(raft, raft_state(raft).committed));
        sim_count(sim, ledger->raise_proposed     ? "log: raise proposed again"
                       : model_newest(model) == 0 ? "log: raise before any commit"
                       : sim->healed              ? "log: raise after the faults"
                                                  : "log: raise amid faults and commits");
        ledger->raise_proposed = true;
    } else if (kind == RECORD_RENEWAL || kind == RECORD_COMPACTION) {
        REQUIRE(sim, follows_raise(model, raft, index),
                "node %u logs a record of format 2 before the raise", leader->id);
    }
}
