#include "engine/propose/decider.h"

#include "engine/propose/compaction.h"
#include "engine/propose/indexes.h"
#include "engine/propose/leases.h"
#include "engine/propose/pins.h"
#include "engine/propose/retries.h"
#include "engine/propose/upkeep.h"
#include "wal/base/pack.h"

void decider_init(Decider *decider, Change *change, Applier *applier)
{
    *decider = (Decider){.change = change, .applier = applier};
    proposer_init(&decider->proposer, change);
    transaction_check_init(&decider->transaction, &decider->proposer, &applier->stepper);
    branches_check_init(&decider->branches, &decider->proposer, &applier->stepper);
    unique_init(&decider->unique, &decider->proposer);
}

void decider_free(Decider *decider)
{
    unique_free(&decider->unique);
    branches_check_free(&decider->branches);
    transaction_check_free(&decider->transaction);
    proposer_free(&decider->proposer);
}

void decider_clear(Decider *decider)
{
    proposer_clear(&decider->proposer);
    decider->phase = DECIDE_DONE;
    decider->status = STATUS_OK;
    decider->building = (Bytes){0};
}

/* Closes the record, and applies it as a follower would. */
static DecidePhase apply_own_record(Decider *decider)
{
    RecordHeader header;

    proposer_close_record(&decider->proposer);
    Bytes steps = buffer_bytes(&decider->proposer.record);
    Status status = record_unpack_header(&steps, &header, &decider->change->error);

    ASSERT(status == STATUS_OK);
    applier_begin(decider->applier, steps);
    return DECIDE_APPLY;
}

/* Any proposal that writes no keys takes a few lookups, so its whole record is made at once. */
static void check_at_once(Decider *decider, const Proposal *proposal)
{
    Proposer *proposer = &decider->proposer;

    switch (proposal->kind) {
    case PROPOSE_INDEX_CREATE:
        propose_index_create(proposer, &proposal->index);
        break;
    case PROPOSE_INDEX_DROP:
        propose_index_drop(proposer, proposal->index.name);
        break;
    case PROPOSE_PIN_CREATE:
        propose_pin_create(proposer, proposal->pin.name,
                           proposal->pin.has_view ? &proposal->pin.view : NULL);
        break;
    case PROPOSE_PIN_DROP:
        propose_pin_drop(proposer, proposal->pin.name);
        break;
    case PROPOSE_LEASE_GRANT:
        propose_lease_grant(proposer, proposal->lease.ttl_ms);
        break;
    case PROPOSE_LEASE_CREATE:
        propose_lease_create(proposer, proposal->lease.id, proposal->lease.ttl_ms);
        break;
    case PROPOSE_LEASE_REMAINING:
        propose_lease_remaining(proposer, proposal->lease.id);
        break;
    case PROPOSE_LEASE_RENEW:
        propose_lease_renew(proposer, proposal->lease.id);
        break;
    case PROPOSE_LEASE_REVOKE:
        propose_lease_revoke(proposer, proposal->lease.id);
        break;
    case PROPOSE_COMPACT:
        propose_compact(proposer, proposal->compact_to);
        break;
    case PROPOSE_VACUUM:
        propose_vacuum(proposer, proposal->horizon);
        break;
    case PROPOSE_TIME:
        propose_time(proposer);
        break;
    case PROPOSE_FORMAT:
        propose_format(proposer, proposal->format);
        break;
    default:
        decider->building = propose_chore(proposer);
    }
}

static DecidePhase first_phase(Decider *decider, const Proposal *proposal)
{
    const Change *change = decider->change;

    if (propose_answer_retry(&decider->proposer, &decider->status)) {
        return DECIDE_DONE;
    }
    if (!proposer_check_format(&decider->proposer)) {
        return DECIDE_UNDO;
    }
    if (proposal->kind == PROPOSE_TXN) {
        branches_check_begin(&decider->branches, &proposal->txn.root, proposal->txn.plain);
        return DECIDE_BRANCHES;
    }
    if (proposal->kind == PROPOSE_COMMIT) {
        transaction_check_begin(&decider->transaction, &proposal->transaction);
        return change_failed(change) ? DECIDE_UNDO : DECIDE_TRANSACTION;
    }
    check_at_once(decider, proposal);
    if (change_failed(change)) {
        return DECIDE_UNDO;
    }
    return change->header.kind == RECORD_COMMIT ? apply_own_record(decider) : DECIDE_DONE;
}

void decider_begin(Decider *decider, const Proposal *proposal)
{
    const Change *change = decider->change;

    decider_clear(decider);
    decider->proposer.proposal = proposal;
    decider->proposer.full = database_memory_bytes(change->database) >= change->memory_bytes_max;
    decider->phase = first_phase(decider, proposal);
}

/* Each function from here on works on one phase, and returns the phase to go on with. */

static DecidePhase check_writes(Decider *decider)
{
    bool checked = decider->phase == DECIDE_BRANCHES
                       ? branches_check_work(&decider->branches)
                       : transaction_check_work(&decider->transaction);

    if (!checked) {
        return change_failed(decider->change) ? DECIDE_UNDO : decider->phase;
    }
    if (decider->change->header.kind != RECORD_COMMIT) {
        return DECIDE_DONE;
    }
    applier_begin_settling(decider->applier);
    return DECIDE_APPLY;
}

static DecidePhase accept_commit(Decider *decider)
{
    Proposer *proposer = &decider->proposer;

    if (proposer->proposal->kind != PROPOSE_CHORE && proposer->answer.size == 0) {
        proposer_answer(proposer, decider->change->header.commit);
    }
    return DECIDE_DONE;
}

/* The applier gives only the error, since a follower answers nobody. */
static DecidePhase refuse_unapplied(Decider *decider)
{
    const Settler *settler = &decider->applier->settler;

    if (decider->change->error.status == STATUS_TOO_LARGE) {
        Buffer *answer = proposer_refuse(&decider->proposer, 2);

        pack_key_field(answer, "key", settler->refused_key);
        pack_key_field(answer, "index", settler->refusing_index);
    } else {
        proposer_refuse(&decider->proposer, 0);
    }
    return DECIDE_UNDO;
}

static DecidePhase apply(Decider *decider)
{
    const WriteSet *written = &decider->change->written;

    if (!applier_work(decider->applier)) {
        return change_failed(decider->change) ? refuse_unapplied(decider) : DECIDE_APPLY;
    }
    /* Only users' keys, so no index entry. */
    if (written->count == written->user_keys) {
        return accept_commit(decider);
    }
    unique_begin(&decider->unique);
    return DECIDE_UNIQUE;
}

static DecidePhase check_unique(Decider *decider)
{
    if (!unique_work(&decider->unique)) {
        return change_failed(decider->change) ? DECIDE_UNDO : DECIDE_UNIQUE;
    }
    return accept_commit(decider);
}

static DecidePhase undo(Decider *decider)
{
    if (!change_undo(decider->change)) {
        return DECIDE_UNDO;
    }
    if (decider->building.size > 0) {
        propose_index_failure(&decider->proposer, decider->building);
        decider->building = (Bytes){0};
        return apply_own_record(decider);
    }
    decider->status = decider->change->error.status;
    proposer_log_header(&decider->proposer, RECORD_ANSWER);
    return DECIDE_DONE;
}

static DecidePhase work_on_phase(Decider *decider)
{
    switch (decider->phase) {
    case DECIDE_TRANSACTION:
    case DECIDE_BRANCHES:
        return check_writes(decider);
    case DECIDE_APPLY:
        return apply(decider);
    case DECIDE_UNIQUE:
        return check_unique(decider);
    default:
        return undo(decider);
    }
}

bool decider_work(Decider *decider)
{
    while (decider->phase != DECIDE_DONE && decider->change->budget > 0) {
        decider->phase = work_on_phase(decider);
    }
    return decider->phase == DECIDE_DONE;
}

Decision decider_decision(const Decider *decider)
{
    const Proposer *proposer = &decider->proposer;

    ASSERT(decider->phase == DECIDE_DONE);
    return (Decision){buffer_bytes(&proposer->record), buffer_bytes(&proposer->answer),
                      decider->status};
}
