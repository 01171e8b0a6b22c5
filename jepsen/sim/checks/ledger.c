#include "jepsen/sim/checks/ledger.h"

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

static Slot *slot_to_fill(Ledger *ledger, LogIndex index)
{
    return element(&ledger->slots, sizeof(Slot), index);
}

static Slot slot_at(const Ledger *ledger, LogIndex index)
{
    const Slot *slots = (void *)ledger->slots.data;

    return index < ledger->slots.size / sizeof *slots ? slots[index] : (Slot){0};
}

static Candidate *find_candidate(const Ledger *ledger, LogPosition position)
{
    Candidate *candidate = slot_at(ledger, position.index).candidates;

    while (candidate != NULL && candidate->term != position.term) {
        candidate = candidate->rival;
    }
    return candidate;
}

void ledger_init(Ledger *ledger, Sim *sim, Machine *machines)
{
    *ledger = (Ledger){.sim = sim, .machines = machines};
    for (MemberId id = 1; id <= ledger->sim->plan.members; id++) {
        bool listed = membership_put(&ledger->membership, &(Member){.id = id});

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

const Witness *ledger_witness(const Ledger *ledger, const Machine *machine)
{
    return &ledger->witnesses[machine->id - 1];
}

Witness *ledger_edit_witness(Ledger *ledger, const Machine *machine)
{
    return &ledger->witnesses[machine->id - 1];
}

Machine *ledger_leader(const Ledger *ledger)
{
    Machine *leader = NULL;

    EACH_MACHINE(machine, ledger->machines)
    {
        const RaftState *state = &ledger_witness(ledger, machine)->state;

        if (machine_is_up(machine) && state->role == RAFT_LEADER &&
            (leader == NULL || state->term > ledger_witness(ledger, leader)->state.term)) {
            leader = machine;
        }
    }
    return leader;
}

bool ledger_knows(const Ledger *ledger, const Machine *machine)
{
    const Member *member = membership_find_id(&ledger->membership, machine->id);

    return member != NULL && member->incarnation != 0 &&
           member->incarnation == ledger_witness(ledger, machine)->incarnation;
}

LogPosition ledger_position(const Ledger *ledger, LogIndex index)
{
    return (LogPosition){index, slot_at(ledger, index).term};
}

LogIndex ledger_committed_by(const Ledger *ledger, Term term)
{
    LogIndex index = ledger->committed;

    while (index > 0 && slot_at(ledger, index).committed_in > term) {
        index--;
    }
    return index;
}

Bytes ledger_membership_at(const Ledger *ledger, LogIndex index)
{
    for (; index > 0; index--) {
        const Candidate *entry = find_candidate(ledger, ledger_position(ledger, index));

        if (entry->kind == LOG_MEMBERSHIP) {
            return buffer_bytes(&entry->data);
        }
    }
    return buffer_bytes(&ledger->founders);
}

void ledger_note_written(Ledger *ledger, const Machine *machine, LogIndex index,
                         const LogEntry *entry)
{
    Candidate *known = find_candidate(ledger, (LogPosition){index, entry->term});

    if (known == NULL) {
        Slot *slot = slot_to_fill(ledger, index);

        known = NEW(Candidate);
        *known =
            (Candidate){slot->candidates, entry->term, entry->kind, 0, payload_of(entry->data)};
        slot->candidates = known;
        if (entry->kind == LOG_MEMBERSHIP) {
            ledger->last_membership = max_u64(ledger->last_membership, index);
        }
    }
    REQUIRE(ledger->sim,
            known->kind == entry->kind && bytes_equal(buffer_bytes(&known->data), entry->data),
            "log matching: node %u writes a second entry %" PRIu64 " of term %" PRIu64, machine->id,
            index, entry->term);
}

void ledger_note_synced(Ledger *ledger, const Machine *machine, LogPosition position)
{
    Candidate *candidate = find_candidate(ledger, position);

    REQUIRE(ledger->sim, candidate != NULL,
            "node %u has entry %" PRIu64 " of term %" PRIu64 ", which nobody wrote", machine->id,
            position.index, position.term);
    candidate->synced_by |= 1U << machine->id;
}

void ledger_note_wipe(Ledger *ledger, const Machine *machine)
{
    *ledger_edit_witness(ledger, machine) = (Witness){0};
}

void ledger_note_rollback(Ledger *ledger, const Machine *machine, const Witness *then)
{
    const Buffer *slots = &ledger->slots;

    *ledger_edit_witness(ledger, machine) = *then;
    for (LogIndex index = then->settled + 1; index < slots->size / sizeof(Slot); index++) {
        for (Candidate *entry = slot_at(ledger, index).candidates; entry != NULL;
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

bool ledger_commit_stands_without(const Ledger *ledger, const Machine *machine)
{
    const Candidate *entry = find_candidate(ledger, ledger_position(ledger, ledger->committed));

    return is_majority(entry->synced_by & ~(1U << machine->id), &ledger->membership);
}

bool ledger_is_synced_by(const Ledger *ledger, LogPosition position, const Machine *machine)
{
    const Candidate *entry = find_candidate(ledger, position);

    return entry != NULL && (entry->synced_by & (1U << machine->id));
}

bool ledger_was_synced_by_majority(const Ledger *ledger, LogPosition position,
                                   const Membership *membership)
{
    const Candidate *entry = find_candidate(ledger, position);

    return entry != NULL && is_majority(entry->synced_by | entry->lost_by, membership);
}

void ledger_note_founders(Ledger *ledger, const Membership *founders)
{
    ledger->formed = true;
    ledger->membership = *founders;
    buffer_clear(&ledger->founders);
    membership_encode(founders, &ledger->founders);
}

void ledger_note_leader(Ledger *ledger, const Machine *machine, Term term)
{
    Incarnation *leader = element(&ledger->leaders, sizeof(Incarnation), term);
    Incarnation self = ledger_witness(ledger, machine)->incarnation;

    REQUIRE(ledger->sim, *leader == 0 || *leader == self,
            "election safety: node %u is the second leader of term %" PRIu64, machine->id, term);
    *leader = self;
}

LogEntry ledger_commit_next(Ledger *ledger, Term term, Term committed_in)
{
    LogIndex index = ++ledger->committed;
    const Candidate *entry = find_candidate(ledger, (LogPosition){index, term});
    Slot *slot = slot_to_fill(ledger, index);

    ASSERT(entry != NULL);
    slot->term = term;
    slot->committed_in = committed_in;
    TRACE(ledger->sim, "entry %" PRIu64 " of term %" PRIu64 " is committed", index, term);
    if (entry->kind == LOG_MEMBERSHIP) {
        Bytes encoded = buffer_bytes(&entry->data);
        bool decoded = membership_decode(&encoded, &ledger->membership);

        ASSERT(decoded);
        sim_count(ledger->sim, "log: membership committed");
        sim_note_trouble(ledger->sim, ledger->sim->now_us);
    }
    return (LogEntry){.term = term, .kind = entry->kind, .data = buffer_bytes(&entry->data)};
}
