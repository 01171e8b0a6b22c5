#include "jepsen/sim/checks/ledger.h"

#include "jepsen/sim/checks/audit.h"
#include "jepsen/sim/faults/upgrade.h"
#include "jepsen/sim/probe.h"
#include "jepsen/sim/world.h"
#include "wal/base/memory.h"

/* An entry that some node has written. */
typedef struct Candidate {
    struct Candidate *rival; /* of another term, at the same index */
    Term term;
    LogEntryKind kind;
    unsigned synced_by; /* a bit for each member id */
    Buffer data;
    unsigned lost_by; /* those that had, before their disks went back */
} Candidate;

typedef struct Slot {
    Candidate *candidates;
    Term term; /* of the entry that was committed */
    Term committed_in;
} Slot;

/* An element of an array that grows, with zeros, to hold it. */
static void *element(Buffer *array, size_t size, uint64_t place)
{
    if (array->size <= place * size) {
        size_t more = (place + 1) * size - array->size;

        memset(buffer_extend(array, more), 0, more);
    }
    return array->data + place * size;
}

static Slot *slot_at(World *world, LogIndex index)
{
    return element(&world->ledger.slots, sizeof(Slot), index);
}

static Candidate *find_candidate(World *world, LogPosition position)
{
    Candidate *candidate = slot_at(world, position.index)->candidates;

    while (candidate != NULL && candidate->term != position.term) {
        candidate = candidate->rival;
    }
    return candidate;
}

static LogPosition position_in(const Raft *raft, LogIndex index)
{
    return (LogPosition){index, raft_term_at(raft, index)};
}

void ledger_init(World *world)
{
    for (MemberId id = 1; id <= world->plan.members; id++) {
        bool listed = membership_put(&world->ledger.membership, &(Member){.id = id});

        ASSERT(listed);
    }
}

void ledger_free(Ledger *ledger)
{
    const Slot *slots = (void *)ledger->slots.data;

    for (size_t i = 0; i < ledger->slots.size / sizeof *slots; i++) {
        for (Candidate *candidate = slots[i].candidates, *rival; candidate; candidate = rival) {
            rival = candidate->rival;
            buffer_free(&candidate->data);
            free(candidate);
        }
    }
    buffer_free(&ledger->slots);
    buffer_free(&ledger->leaders);
    buffer_free(&ledger->founders);
}

Witness *ledger_witness(const Machine *machine)
{
    return &machine->world->ledger.witnesses[machine->id - 1];
}

Machine *ledger_leader(World *world)
{
    Machine *leader = NULL;

    EACH_MACHINE(machine, world)
    {
        const RaftState *state = &ledger_witness(machine)->state;

        if (machine_is_up(machine) && state->role == RAFT_LEADER &&
            (leader == NULL || state->term > ledger_witness(leader)->state.term)) {
            leader = machine;
        }
    }
    return leader;
}

bool ledger_knows(const Machine *machine)
{
    const Member *member = membership_find_id(&machine->world->ledger.membership, machine->id);

    return member != NULL && member->incarnation != 0 &&
           member->incarnation == ledger_witness(machine)->incarnation;
}

LogPosition ledger_position(World *world, LogIndex index)
{
    return (LogPosition){index, slot_at(world, index)->term};
}

Bytes ledger_membership_at(World *world, LogIndex index)
{
    for (; index > 0; index--) {
        const Candidate *entry = find_candidate(world, ledger_position(world, index));

        if (entry->kind == LOG_MEMBERSHIP) {
            return buffer_bytes(&entry->data);
        }
    }
    return buffer_bytes(&world->ledger.founders);
}

void ledger_note_written(Machine *machine, LogIndex index, const LogEntry *entry)
{
    World *world = machine->world;
    Candidate *known = find_candidate(world, (LogPosition){index, entry->term});

    if (known == NULL) {
        Slot *slot = slot_at(world, index);

        known = NEW(Candidate);
        *known =
            (Candidate){slot->candidates, entry->term, entry->kind, 0, payload_of(entry->data)};
        slot->candidates = known;
        if (entry->kind == LOG_MEMBERSHIP) {
            world->ledger.last_membership = max_u64(world->ledger.last_membership, index);
        }
    }
    REQUIRE(world,
            known->kind == entry->kind && bytes_equal(buffer_bytes(&known->data), entry->data),
            "log matching: node %u writes a second entry %" PRIu64 " of term %" PRIu64, machine->id,
            index, entry->term);
}

void ledger_note_synced(Machine *machine, LogPosition position)
{
    Candidate *candidate = find_candidate(machine->world, position);

    REQUIRE(machine->world, candidate != NULL,
            "node %u has entry %" PRIu64 " of term %" PRIu64 ", which nobody wrote", machine->id,
            position.index, position.term);
    candidate->synced_by |= 1U << machine->id;
}

static void claim_term(Machine *machine, Term term)
{
    Incarnation *leader = element(&machine->world->ledger.leaders, sizeof(Incarnation), term);
    Incarnation self = ledger_witness(machine)->incarnation;

    REQUIRE(machine->world, *leader == 0 || *leader == self,
            "election safety: node %u is the second leader of term %" PRIu64, machine->id, term);
    *leader = self;
}

static void note_vote(Machine *machine, Term term, Incarnation candidate)
{
    Witness *witness = ledger_witness(machine);

    REQUIRE(machine->world, term != witness->vote_term || candidate == witness->candidate,
            "node %u votes twice in term %" PRIu64, machine->id, term);
    if (term > witness->vote_term) {
        witness->vote_term = term;
        witness->candidate = candidate;
    }
}

static void note_acknowledgement(Machine *machine, Term term, LogIndex durable)
{
    const Raft *raft = probe_raft(machine->replica);
    Witness *witness = ledger_witness(machine);

    if (durable > raft_state(raft).base) {
        const Candidate *entry = find_candidate(machine->world, position_in(raft, durable));

        REQUIRE(machine->world, entry != NULL && (entry->synced_by & (1U << machine->id)),
                "node %u acknowledges entry %" PRIu64 " before it has synced it", machine->id,
                durable);
    }
    witness->acknowledged =
        term == witness->acknowledged_term ? max_u64(witness->acknowledged, durable) : durable;
    witness->acknowledged_term = term;
}

void ledger_note_message(const Parcel *parcel)
{
    const RaftMessage *message = &parcel->raft;

    if (message->kind == RAFT_VOTE) {
        note_vote(parcel->from, message->term, parcel->peer.sender);
    } else if (message->kind == RAFT_VOTE_REPLY && !message->refused) {
        note_vote(parcel->from, message->term, parcel->peer.receiver);
    } else if (message->kind == RAFT_APPEND) {
        claim_term(parcel->from, message->term);
    } else if (message->kind == RAFT_APPEND_REPLY && message->durable > 0) {
        note_acknowledgement(parcel->from, message->term, message->durable);
    }
}

static void check_promises_kept(Machine *machine, const RaftState *state)
{
    World *world = machine->world;
    const Witness *witness = ledger_witness(machine);

    REQUIRE(world,
            witness->vote_term == 0 || state->term > witness->vote_term ||
                (state->term == witness->vote_term &&
                 probe_voted_for(probe_raft(machine->replica)) == witness->candidate),
            "node %u has forgotten its vote in term %" PRIu64, machine->id, witness->vote_term);
    REQUIRE(world,
            state->term > witness->acknowledged_term ||
                (state->term == witness->acknowledged_term && state->last >= witness->acknowledged),
            "node %u has lost entry %" PRIu64 ", which it acknowledged in term %" PRIu64,
            machine->id, witness->acknowledged, witness->acknowledged_term);
    REQUIRE(world,
            witness->settled <= state->base ||
                (witness->settled <= state->last &&
                 raft_term_at(probe_raft(machine->replica), witness->settled) ==
                     slot_at(world, witness->settled)->term),
            "node %u has lost entry %" PRIu64 ", which was committed and on its disk", machine->id,
            witness->settled);
}

void ledger_note_start(Machine *machine)
{
    Witness *witness = ledger_witness(machine);
    const Raft *raft = probe_raft(machine->replica);
    Incarnation incarnation = probe_incarnation(machine->replica);
    RaftState state = raft != NULL ? raft_state(raft) : (RaftState){0};

    REQUIRE(machine->world, witness->incarnation == 0 || witness->incarnation == incarnation,
            "node %u has forgotten who it is", machine->id);
    witness->incarnation = incarnation;
    witness->joined = false;
    witness->state = (RaftState){0};
    witness->published = 0;
    witness->horizon = 0;
    witness->rollbacks = 0;
    if (machine->world->forked) {
        return;
    }
    check_promises_kept(machine, &state);
    /* Recovery syncs what a dead process had only written. */
    for (LogIndex index = state.base + 1; index <= state.last; index++) {
        ledger_note_synced(machine, position_in(raft, index));
    }
    ledger_observe(machine);
}

void ledger_note_wipe(Machine *machine)
{
    *ledger_witness(machine) = (Witness){0};
}

void ledger_note_rollback(Machine *machine, const Witness *then)
{
    const Buffer *slots = &machine->world->ledger.slots;

    *ledger_witness(machine) = *then;
    for (LogIndex index = then->settled + 1; index < slots->size / sizeof(Slot); index++) {
        for (Candidate *entry = slot_at(machine->world, index)->candidates; entry != NULL;
             entry = entry->rival) {
            entry->lost_by |= entry->synced_by & (1U << machine->id);
            entry->synced_by &= ~(1U << machine->id);
        }
    }
}

static bool is_majority(unsigned ids, const Membership *membership)
{
    size_t holders = 0;

    for (size_t i = 0; i < membership->count; i++) {
        const Member *member = &membership->members[i];

        holders += member->voter && (ids & (1U << member->id));
    }
    return 2 * holders > membership_voters(membership);
}

bool ledger_commit_stands_without(const Machine *machine)
{
    World *world = machine->world;
    const Candidate *entry = find_candidate(world, ledger_position(world, world->ledger.committed));

    return is_majority(entry->synced_by & ~(1U << machine->id), &world->ledger.membership);
}

static void commit_entry(World *world, LogPosition position, Term committed_in)
{
    const Candidate *entry = find_candidate(world, position);

    ASSERT(entry != NULL);
    Bytes data = buffer_bytes(&entry->data);
    slot_at(world, position.index)->term = position.term;
    slot_at(world, position.index)->committed_in = committed_in;
    world->ledger.committed = position.index;
    TRACE(world, "entry %" PRIu64 " of term %" PRIu64 " is committed", position.index,
          position.term);
    if (entry->kind == LOG_RECORD) {
        model_apply(world, data);
    } else if (entry->kind == LOG_MEMBERSHIP) {
        bool decoded = membership_decode(&data, &world->ledger.membership);

        ASSERT(decoded);
        world_count(world, "log: membership committed");
        world_note_trouble(world, world->now_us);
    }
}

/* This node is the first to take these entries for committed. */
static void extend_history(Machine *machine, const Raft *raft, const RaftState *state)
{
    World *world = machine->world;
    LogPosition end = position_in(raft, state->committed);
    const Candidate *entry = find_candidate(world, end);
    unsigned synced_by = entry != NULL ? entry->synced_by | entry->lost_by : 0;

    /* The leader may have proposed another membership since. */
    REQUIRE(world,
            is_majority(synced_by, raft_membership(raft)) ||
                is_majority(synced_by, raft_membership_at(raft, end.index)),
            "node %u commits entry %" PRIu64 " before a majority has synced it", machine->id,
            end.index);
    REQUIRE(world, end.term == state->term,
            "node %u commits entry %" PRIu64 " of term %" PRIu64 " by count in term %" PRIu64,
            machine->id, end.index, end.term, state->term);
    while (world->ledger.committed < end.index) {
        commit_entry(world, position_in(raft, world->ledger.committed + 1), state->term);
    }
}

static void check_committed(Machine *machine, const Raft *raft, const RaftState *state)
{
    World *world = machine->world;
    LogIndex first = max_u64(ledger_witness(machine)->state.committed, state->base);

    REQUIRE(world, state->base <= world->ledger.committed,
            "node %u has a checkpoint of entries that are not committed", machine->id);
    for (LogIndex i = first; i <= min_u64(state->committed, world->ledger.committed); i++) {
        REQUIRE(world, i == 0 || raft_term_at(raft, i) == slot_at(world, i)->term,
                "state machine safety: node %u commits another entry %" PRIu64, machine->id, i);
    }
    if (state->committed > world->ledger.committed) {
        extend_history(machine, raft, state);
    }
}

static void check_new_leader(Machine *machine, const Raft *raft, const RaftState *state)
{
    World *world = machine->world;
    LogIndex index = world->ledger.committed;

    claim_term(machine, state->term);
    world_count(world, "log: leader elected");
    world_note_trouble(world, world->now_us);
    /* Late votes can elect a leader whose term is already over. */
    while (index > 0 && slot_at(world, index)->committed_in > state->term) {
        index--;
    }
    REQUIRE(world,
            index <= state->base ||
                (index <= state->last && raft_term_at(raft, index) == slot_at(world, index)->term),
            "leader completeness: node %u leads term %" PRIu64 " without entry %" PRIu64,
            machine->id, state->term, index);
}

static void observe_raft(Machine *machine, const Raft *raft)
{
    World *world = machine->world;
    Witness *witness = ledger_witness(machine);
    const RaftState *before = &witness->state;
    RaftState state = raft_state(raft);
    bool led = before->role == RAFT_LEADER && before->term == state.term;

    if (!witness->joined) {
        witness->joined = true;
        probe_set_limits(probe_raft(machine->replica), &world->plan.limits);
    }
    if (!world->ledger.formed) {
        world->ledger.formed = true;
        world->ledger.membership = *raft_membership_at(raft, 0);
        buffer_clear(&world->ledger.founders);
        membership_encode(&world->ledger.membership, &world->ledger.founders);
    }
    REQUIRE(world, state.term >= before->term && state.committed >= before->committed,
            "node %u goes back in its term or its commit point", machine->id);
    REQUIRE(world, !led || state.last >= before->last, "node %u shortens its log while it leads",
            machine->id);
    if (state.role == RAFT_LEADER && !led) {
        check_new_leader(machine, raft, &state);
    }
    check_committed(machine, raft, &state);
    for (LogIndex i = max_u64(before->last, state.committed) + 1;
         state.role == RAFT_LEADER && i <= state.last; i++) {
        upgrade_check_proposal(machine, i);
    }
    witness->state = state;
    witness->settled = max_u64(witness->settled, min_u64(state.committed, state.durable));
}

void ledger_observe(Machine *machine)
{
    const Raft *raft = probe_raft(machine->replica);

    if (raft == NULL || machine_is_dead(machine)) {
        return;
    }
    if (machine->world->forked) {
        ledger_witness(machine)->state = raft_state(raft);
    } else {
        observe_raft(machine, raft);
        audit_progress(machine);
        rollback_observe(machine);
    }
}
