#include "engine/propose/transaction.h"

#include "engine/propose/conflicts.h"
#include "engine/propose/leases.h"
#include "wal/base/document.h"
#include "wal/base/pack.h"
#include "wal/base/text.h"

#include <inttypes.h>

void transaction_check_init(TransactionCheck *check, Proposer *proposer, Stepper *stepper)
{
    *check = (TransactionCheck){.proposer = proposer, .stepper = stepper};
}

void transaction_check_free(TransactionCheck *check)
{
    buffer_free(&check->results);
    bounds_free(&check->bounds);
}

static void enter(TransactionCheck *check, TransactionPhase phase)
{
    check->phase = phase;
    check->place = 0;
}

void transaction_check_begin(TransactionCheck *check, const Transaction *transaction)
{
    check->transaction = transaction;
    check->stepping = false;
    check->result_count = 0;
    buffer_clear(&check->results);
    enter(check, TRANSACTION_CONDITIONS);
    if (transaction->has_snapshot) {
        proposer_check_view(check->proposer, "snapshot", transaction->snapshot);
    }
}

static bool condition_holds(const Condition *condition, const Entry *entry)
{
    switch (condition->kind) {
    case CONDITION_COMMIT:
        return entry->commit == condition->number;
    case CONDITION_VERSION:
        return entry->version == condition->number;
    case CONDITION_VALUE:
        return entry->value.size > 0 && document_equal(entry->value, condition->value);
    default:
        return (entry->value.size > 0) == (condition->number != 0);
    }
}

static void refuse_condition(Proposer *proposer, size_t place, Bytes key, const Entry *entry)
{
    Error *error = &proposer->change->error;

    if (entry->version == 0) {
        error_format(error, STATUS_CONDITION_FAILED,
                     "condition %zu does not hold: key %s is absent", place, text_quote(key).text);
    } else {
        error_format(error, STATUS_CONDITION_FAILED,
                     "condition %zu does not hold: key %s has version %" PRIu64
                     ", from commit %" PRIu64,
                     place, text_quote(key).text, entry->version, entry->commit);
    }
    error_format_hint(error, "nothing was written");
    Buffer *answer = proposer_refuse(proposer, 2);
    pack_key_field(answer, "key", key);
    pack_uint_field(answer, "condition", place);
}

static void check_condition(Proposer *proposer, size_t place, const Condition *condition)
{
    const Version *newest = keyspace_newest(proposer->keyspace, SPACE_USER, condition->key);
    Entry entry = version_is_live(newest) ? version_entry(newest, condition->key) : (Entry){0};

    change_spend(proposer->change, condition->kind == CONDITION_VALUE ? entry.value.size : 0);
    if (!condition_holds(condition, &entry)) {
        refuse_condition(proposer, place, condition->key, &entry);
    }
}

static void check_next_condition(TransactionCheck *check)
{
    const Transaction *transaction = check->transaction;
    Proposer *proposer = check->proposer;

    if (check->place < transaction->condition_count) {
        check_condition(proposer, check->place, &transaction->conditions[check->place]);
        check->place++;
    } else if (transaction->write_count > 0) {
        enter(check, TRANSACTION_READS);
    } else {
        proposer_answer(proposer, proposer->staged->commit);
        proposer_log_header(proposer, RECORD_ANSWER);
        enter(check, TRANSACTION_CHECKED);
    }
}

static void check_next_read(TransactionCheck *check)
{
    const Transaction *transaction = check->transaction;

    if (!transaction->has_snapshot || check->place == transaction->read_count) {
        proposer_open_record(check->proposer, RECORD_COMMIT);
        enter(check, TRANSACTION_WRITES);
    } else if (conflicts_check_read(check->proposer, &transaction->reads[check->place],
                                    &check->bounds)) {
        check->place++;
    }
}

static void refuse_write(Proposer *proposer, size_t place, Bytes key, const Error *cause)
{
    Error *error = &proposer->change->error;

    error_format(error, cause->status, "write %zu, to key %s, cannot be applied: %s", place,
                 text_quote(key).text, cause->message);
    error_format_hint(error, "%s", cause->hint);
    Buffer *answer = proposer_refuse(proposer, 2);
    pack_key_field(answer, "key", key);
    pack_uint_field(answer, "write", place);
}

/* Turns an `add` or a `patch` into a put. */
static void compute_put(TransactionCheck *check, const Write *write)
{
    Proposer *proposer = check->proposer;
    const Version *newest = keyspace_newest(proposer->keyspace, SPACE_USER, write->key);
    Bytes old = version_value(newest);
    Buffer *value = &proposer->value;
    Error cause;
    Status status;

    value->size = 0;
    change_spend(proposer->change, old.size);
    if (write->kind == WRITE_ADD) {
        status = document_add(old, write->add.field, write->add.by, value, &check->results, &cause);
        check->result_count++;
    } else {
        status = document_patch(old, write->patch.set, write->patch.unset, value, &cause);
    }
    if (status != STATUS_OK) {
        refuse_write(proposer, check->place, write->key, &cause);
    }
    check->step.value = buffer_bytes(value);
    check->step.number = version_lease(newest);
}

/* Makes `step` of the write, unless the proposal is refused. */
static void resolve_write(TransactionCheck *check, const Write *write)
{
    Proposer *proposer = check->proposer;
    const Tree *keys = proposer->keyspace->trees[SPACE_USER];

    if (write->kind == WRITE_DELETE_RANGE) {
        check->step =
            (Step){.kind = STEP_DELETE_RANGE, .key = write->range.from, .to = write->range.to};
        return;
    }
    if (check->transaction->has_snapshot &&
        !conflicts_check_key(proposer, tree_find(keys, write->key))) {
        return;
    }
    check->step = (Step){.kind = STEP_PUT, .key = write->key};
    if (write->kind == WRITE_DELETE) {
        check->step.kind = STEP_DELETE;
    } else if (proposer->full) {
        proposer_refuse_for_space(proposer);
    } else if (write->kind != WRITE_PUT) {
        compute_put(check, write);
    } else if (write->put.lease == 0 || propose_lease_check_use(proposer, write->put.lease)) {
        check->step.value = write->put.value;
        check->step.number = write->put.lease;
    }
}

static bool delete_unless_in_conflict(void *context, TreeKey *key)
{
    Proposer *proposer = context;

    if (!conflicts_check_key(proposer, key)) {
        return false;
    }
    change_delete(proposer->change, key);
    return true;
}

/* False if the budget ran out. A range's keys are known only by scanning it, so one scan both
 * checks and deletes them. */
static bool apply_write(TransactionCheck *check)
{
    const Step *step = &check->step;

    if (step->kind == STEP_DELETE_RANGE && check->transaction->has_snapshot) {
        return change_scan(check->proposer->change, SPACE_USER, (KeyRange){step->key, step->to},
                           delete_unless_in_conflict, check->proposer);
    }
    return steps_apply(check->stepper, step);
}

static void end_writes(TransactionCheck *check)
{
    Proposer *proposer = check->proposer;

    if (check->result_count > 0) {
        pack_map(&proposer->answer, 2);
        pack_uint_field(&proposer->answer, "commit", proposer->change->header.commit);
        pack_string(&proposer->answer, "results");
        pack_array(&proposer->answer, check->result_count);
        buffer_append(&proposer->answer, buffer_bytes(&check->results));
    }
    proposer_close_record(proposer);
    if (proposer_check_record_size(proposer)) {
        enter(check, TRANSACTION_CHECKED);
    }
}

static void stage_next_write(TransactionCheck *check)
{
    Proposer *proposer = check->proposer;

    if (check->place == check->transaction->write_count) {
        end_writes(check);
        return;
    }
    if (!check->stepping) {
        resolve_write(check, &check->transaction->writes[check->place]);
        if (change_failed(proposer->change)) {
            return;
        }
        record_pack_step(&proposer->record, &check->step);
    }
    if (proposer_check_record_size(proposer)) {
        check->stepping = !apply_write(check);
        check->place += !check->stepping;
    }
}

bool transaction_check_work(TransactionCheck *check)
{
    while (check->phase != TRANSACTION_CHECKED && change_may_go_on(check->proposer->change)) {
        if (check->phase == TRANSACTION_CONDITIONS) {
            check_next_condition(check);
        } else if (check->phase == TRANSACTION_READS) {
            check_next_read(check);
        } else {
            stage_next_write(check);
        }
    }
    return check->phase == TRANSACTION_CHECKED;
}
