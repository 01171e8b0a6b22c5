#include "jepsen/sim/faults/upgrade.h"

#include "engine/record.h"
#include "jepsen/sim/probe.h"
#include "jepsen/sim/world.h"

static void lift_hold(World *world, const Event *event)
{
    Machine *machine = event->subject;

    if (world->healed) {
        return;
    }
    TRACE(world, "node %u is restarted without upgrade.hold", machine->id);
    machine->holds = false;
    if (machine_is_up(machine) && one_in(&world->dice, 3)) {
        machine_crash(machine, CRASH_PROCESS, 0);
    } else {
        machine_stop(machine, 0);
    }
}

void upgrade_start(World *world)
{
    EACH_MACHINE(machine, world)
    {
        machine->holds = by_odds(&world->dice, world->plan.hold_odds);
        if (machine->holds) {
            event_schedule(world, roll(&world->dice, world->plan.storm_us * 9 / 8),
                           (Event){lift_hold, .subject = machine});
        }
    }
}

void upgrade_lift_holds(World *world)
{
    EACH_MACHINE(machine, world)
    {
        machine->holds = false;
        if (machine->settings.upgrade_hold) {
            machine_stop(machine, 0);
        }
    }
}

static RecordKind kind_of(const LogEntry *entry)
{
    Bytes in = entry->data;
    RecordHeader header;
    Error error;

    return entry->kind == LOG_RECORD && record_unpack_header(&in, &header, &error) == STATUS_OK
               ? header.kind
               : RECORD_ANSWER;
}

Format upgrade_format_of(const LogEntry *entry)
{
    RecordKind kind = kind_of(entry);

    return kind == RECORD_RAISE || kind == RECORD_RENEWAL ? FORMAT_RENEWALS : FORMAT_FIRST;
}

static void check_nobody_holds(Machine *leader, const Membership *membership)
{
    World *world = leader->world;

    for (size_t i = 0; i < membership->count; i++) {
        const Machine *member = world_machine(world, membership->members[i].id);

        REQUIRE(world, member->has_offered,
                "node %u raises the format, though node %u has never run without upgrade.hold",
                leader->id, member->id);
    }
}

static bool follows_raise(const World *world, const Raft *raft, LogIndex index)
{
    for (LogIndex i = raft_state(raft).committed + 1; i < index; i++) {
        LogEntry entry = raft_entry(raft, i);

        if (kind_of(&entry) == RECORD_RAISE) {
            return true;
        }
    }
    return world->model.raised != 0 && world->model.raised <= raft_state(raft).committed;
}

void upgrade_check_proposal(Machine *leader, LogIndex index)
{
    World *world = leader->world;
    const Raft *raft = probe_raft(leader->replica);
    LogEntry entry = raft_entry(raft, index);
    RecordKind kind = kind_of(&entry);

    if (kind == RECORD_RAISE) {
        check_nobody_holds(leader, raft_membership_at(raft, index));
        check_nobody_holds(leader, raft_membership_at(raft, raft_state(raft).committed));
        world_count(world, world->ledger.raise_proposed       ? "log: raise proposed again"
                           : model_newest(&world->model) == 0 ? "log: raise before any commit"
                           : world->healed                    ? "log: raise after the faults"
                                           : "log: raise amid faults and commits");
        world->ledger.raise_proposed = true;
    } else if (kind == RECORD_RENEWAL) {
        REQUIRE(world, follows_raise(world, raft, index),
                "node %u logs a record of format 2 before the raise", leader->id);
    }
}
