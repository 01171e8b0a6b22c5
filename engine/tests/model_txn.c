/* What a txn and a compaction must come to. The first fault in etcd's order is the only one. */
#include "engine/tests/model.h"

#include "wal/base/pack.h"
#include "wal/base/unpack.h"

typedef struct ModelPath {
    Buffer ops; /* of TxnOp */
    Buffer taken;
    bool all_held;
} ModelPath;

Bytes model_plain(Bytes value, size_t bytes, Buffer *scratch)
{
    Bytes unread = value;
    Bytes content;

    (void)bytes;
    if (unpack_bytes(&unread, &content)) {
        return content;
    }
    scratch->size = 0;
    buffer_append(scratch, value);
    return buffer_bytes(scratch);
}

static bool selects(const Selection *keys, Bytes key)
{
    return keys->is_range ? key_range_contains((KeyRange){keys->key, keys->to}, key)
                          : bytes_equal(keys->key, key);
}

static bool entry_passes(const Compare *compare, const Entry *entry)
{
    const uint64_t numbers[] = {[COMPARE_VERSION] = entry->version,
                                [COMPARE_CREATED] = entry->created,
                                [COMPARE_COMMIT] = entry->commit,
                                [COMPARE_LEASE] = entry->lease};
    int64_t number = (int64_t)numbers[compare->target];
    int order = number < compare->number ? -1 : number > compare->number;
    Buffer scratch = {0};

    if (compare->target == COMPARE_VALUE) {
        order = bytes_compare(model_plain(entry->value, SIZE_MAX, &scratch), compare->value);
        buffer_free(&scratch);
    }
    return (const bool[]){order == 0, order > 0, order < 0, order != 0}[compare->relation];
}

bool state_passes(const Model *model, const State *state, const Compare *compare)
{
    size_t selected = 0;
    size_t passed = 0;

    for (size_t i = 0; i < model->key_count; i++) {
        if (cell_is_live(state->cells[i]) && selects(&compare->keys, model->keys[i])) {
            selected++;
            passed += entry_passes(compare, &state->cells[i]->entry);
        }
    }
    return selected > 0 ? passed == selected
                        : compare->target != COMPARE_VALUE && entry_passes(compare, &(Entry){0});
}

static void find_path(const Model *model, const Txn *txn, ModelPath *path)
{
    bool held = true;

    for (size_t i = 0; i < txn->compare_count; i++) {
        held &= state_passes(model, &model->states[model->newest], &txn->compares[i]);
    }
    pack_bool(&path->taken, held);
    path->all_held &= held;
    Branch branch = held ? txn->success : txn->failure;
    for (size_t i = 0; i < branch.count; i++) {
        if (branch.ops[i].kind == TXN_NESTED) {
            find_path(model, branch.ops[i].nested, path);
        } else {
            buffer_append(&path->ops, bytes_of(&branch.ops[i], sizeof(TxnOp)));
        }
    }
}

static void first_fault_if(Outcome *outcome, bool condition, Status status, const char *cause)
{
    if (condition && outcome->faults == 0) {
        outcome->faults = 1U << status;
        outcome->cause = cause;
    }
}

static void check_op(const Model *model, const TxnOp *op, Outcome *outcome)
{
    const State *state = outcome->state;

    if (op->kind == TXN_PUT) {
        const Cell *cell = state->cells[model_key_number(model, op->keys.key)];

        first_fault_if(outcome,
                       op->put.lease != 0 && state_find_lease(state, op->put.lease) == MODEL_LEASES,
                       STATUS_NOT_FOUND, NULL);
        first_fault_if(outcome, (op->put.keep_value || op->put.keep_lease) && !cell_is_live(cell),
                       STATUS_NOT_FOUND, CAUSE_NO_KEY);
    } else if (op->kind == TXN_READ && op->revision > 0) {
        CommitId revision = (CommitId)op->revision;

        first_fault_if(outcome, revision > model->newest, STATUS_BAD_REQUEST, CAUSE_FUTURE);
        first_fault_if(outcome,
                       revision < model->unversioned.compacted || revision <= model->horizon,
                       STATUS_SNAPSHOT_TOO_OLD, CAUSE_COMPACTED);
    }
}

static void apply_put(Model *model, const TxnOp *op, Outcome *outcome)
{
    size_t key = model_key_number(model, op->keys.key);
    const Cell *old = outcome->state->cells[key];
    Buffer value = {0};

    /* Again, since these txns may delete a key and then keep its value. */
    check_op(model, op, outcome);
    if (outcome->faults == 0) {
        pack_key(&value, op->put.value);
        model_put(model, outcome->state, key,
                  op->put.keep_value ? old->entry.value : model_keep(model, buffer_bytes(&value)),
                  op->put.keep_lease ? old->entry.lease : op->put.lease);
        outcome->changes = true;
    }
    buffer_free(&value);
}

static void apply_delete(Model *model, const TxnOp *op, Outcome *outcome)
{
    for (size_t key = 0; key < model->key_count; key++) {
        if (cell_is_live(outcome->state->cells[key]) && selects(&op->keys, model->keys[key])) {
            model_erase(model, outcome->state, key);
            outcome->changes = true;
        }
    }
}

void model_decide_txn(Model *model, const Txn *txn, Outcome *outcome)
{
    ModelPath path = {.all_held = true};

    find_path(model, txn, &path);
    const TxnOp *ops = (const TxnOp *)(const void *)path.ops.data;
    size_t count = path.ops.size / sizeof *ops;

    outcome->changes = false;
    outcome->taken = path.all_held ? (Bytes){0} : model_keep(model, buffer_bytes(&path.taken));
    for (size_t i = 0; i < count; i++) {
        check_op(model, &ops[i], outcome);
    }
    for (size_t i = 0; i < count && outcome->faults == 0; i++) {
        if (ops[i].kind == TXN_PUT) {
            apply_put(model, &ops[i], outcome);
        } else if (ops[i].kind == TXN_DELETE) {
            apply_delete(model, &ops[i], outcome);
        }
    }
    buffer_free(&path.ops);
    buffer_free(&path.taken);
}

void model_decide_compact(const Model *model, CommitId revision, Outcome *outcome)
{
    CommitId mark = model->unversioned.compacted;

    first_fault_if(outcome, mark > 0 && revision <= mark, STATUS_SNAPSHOT_TOO_OLD, CAUSE_COMPACTED);
    first_fault_if(outcome, revision > model->newest, STATUS_BAD_REQUEST, CAUSE_FUTURE);
    outcome->unversioned.compacted = revision;
    outcome->changes = false;
}
