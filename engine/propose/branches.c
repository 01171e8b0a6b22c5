#include "engine/propose/branches.h"

#include "engine/propose/compaction.h"
#include "engine/propose/leases.h"
#include "wal/base/pack.h"
#include "wal/base/text.h"

void branches_check_init(BranchesCheck *check, Proposer *proposer, Stepper *stepper)
{
    *check = (BranchesCheck){.proposer = proposer, .stepper = stepper};
    path_init(&check->path, proposer->change);
}

void branches_check_free(BranchesCheck *check)
{
    path_free(&check->path);
}

static void enter(BranchesCheck *check, BranchesPhase phase)
{
    check->phase = phase;
    check->place = 0;
}

void branches_check_begin(BranchesCheck *check, const Txn *txn, PlainValue plain)
{
    check->stepping = false;
    path_begin(&check->path, txn, plain);
    enter(check, BRANCHES_PATH);
}

/* The version of which a put keeps something, or NULL. If it is missing, the put is refused. */
static const Version *find_kept(Proposer *proposer, const TxnOp *op)
{
    if (!op->put.keep_value && !op->put.keep_lease) {
        return NULL;
    }
    const Version *newest = keyspace_newest(proposer->keyspace, SPACE_USER, op->keys.key);
    if (!version_is_live(newest)) {
        REFUSE_WITH_CAUSE(proposer, CAUSE_NO_KEY, STATUS_NOT_FOUND,
                          "key %s is absent, so it has no value or lease to keep; put it in full",
                          text_quote(op->keys.key).text);
    }
    return newest;
}

/* A lease that is kept may be anybody's, as with `add` and `patch`: its owner put the key on it. */
static void check_put(Proposer *proposer, const TxnOp *op)
{
    if (proposer->full) {
        proposer_refuse_for_space(proposer);
    } else if (op->put.lease == 0 || propose_lease_check_use(proposer, op->put.lease)) {
        find_kept(proposer, op);
    }
}

static void check_next_op(BranchesCheck *check)
{
    Proposer *proposer = check->proposer;
    const TxnOp *op = path_op(&check->path, check->place++);

    if (op == NULL) {
        enter(check, BRANCHES_WRITES);
        return;
    }
    change_spend(proposer->change, 0);
    if (op->kind == TXN_PUT) {
        check_put(proposer, op);
    } else if (op->kind == TXN_READ && op->revision > 0) {
        propose_check_revision(proposer, (CommitId)op->revision);
    }
}

/* The key is looked up again: if the txn broke its promise and deleted it, that is a refusal. */
static Step step_of_put(Proposer *proposer, const TxnOp *op)
{
    const Version *kept = find_kept(proposer, op);

    proposer->value.size = 0;
    if (op->put.keep_value) {
        buffer_append(&proposer->value, version_value(kept));
    } else {
        pack_key(&proposer->value, op->put.value);
    }
    return (Step){.kind = STEP_PUT,
                  .key = op->keys.key,
                  .value = buffer_bytes(&proposer->value),
                  .number = op->put.keep_lease ? version_lease(kept) : op->put.lease};
}

/* False if the operation comes to no step. */
static bool resolve_op(Proposer *proposer, const TxnOp *op, Step *step)
{
    const Selection *keys = &op->keys;

    if (op->kind == TXN_PUT) {
        *step = step_of_put(proposer, op);
        return !change_failed(proposer->change);
    }
    if (op->kind == TXN_DELETE && keys->is_range) {
        *step = (Step){.kind = STEP_DELETE_RANGE, .key = keys->key, .to = keys->to};
        return true;
    }
    /* An absent key may be longer than a record takes. */
    *step = (Step){.kind = STEP_DELETE, .key = keys->key};
    return op->kind == TXN_DELETE &&
           version_is_live(keyspace_newest(proposer->keyspace, SPACE_USER, keys->key));
}

static void pack_answer(const BranchesCheck *check, bool unchanged)
{
    Proposer *proposer = check->proposer;
    const Path *path = &check->path;

    pack_map(&proposer->answer, 1U + unchanged + !path->all_held);
    pack_uint_field(&proposer->answer, "commit", proposer->staged->commit + !unchanged);
    if (unchanged) {
        pack_bool_field(&proposer->answer, "unchanged", true);
    }
    if (!path->all_held) {
        pack_string(&proposer->answer, "taken");
        pack_array(&proposer->answer, path->entered);
        buffer_append(&proposer->answer, buffer_bytes(&path->taken));
    }
}

static void end_writes(BranchesCheck *check)
{
    Proposer *proposer = check->proposer;
    bool unchanged = proposer->change->written.count == 0;

    if (unchanged || !check->path.all_held) {
        pack_answer(check, unchanged);
    }
    if (unchanged) {
        proposer_open_record(proposer, RECORD_ANSWER);
    }
    proposer_close_record(proposer);
    if (proposer_check_record_size(proposer)) {
        enter(check, BRANCHES_CHECKED);
    }
}

static void stage_next_op(BranchesCheck *check)
{
    Proposer *proposer = check->proposer;
    const TxnOp *op = path_op(&check->path, check->place);

    if (op == NULL) {
        end_writes(check);
        return;
    }
    if (!check->stepping) {
        if (!resolve_op(proposer, op, &check->step)) {
            change_spend(proposer->change, 0);
            check->place++;
            return;
        }
        proposer_add_step(proposer, check->step);
    }
    if (proposer_check_record_size(proposer)) {
        check->stepping = !steps_apply(check->stepper, &check->step);
        check->place += !check->stepping;
    }
}

bool branches_check_work(BranchesCheck *check)
{
    while (check->phase != BRANCHES_CHECKED && change_may_go_on(check->proposer->change)) {
        if (check->phase == BRANCHES_WRITES) {
            stage_next_op(check);
        } else if (check->phase == BRANCHES_CHECKS) {
            check_next_op(check);
        } else if (path_work(&check->path)) {
            enter(check, BRANCHES_CHECKS);
        }
    }
    return check->phase == BRANCHES_CHECKED;
}
