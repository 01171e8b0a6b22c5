#include "node/listeners/etcd/methods/txn_plan.h"

#include "node/listeners/etcd/methods/range.h"
#include "node/listeners/etcd/methods/txn_overlap.h"
#include "wal/base/bounds.h"

typedef struct Planner {
    Arena *arena;
    Plan *plan;
    size_t depth;
    size_t ops;
    size_t serializable_ops;
} Planner;

static const Failure *plan_txn(Planner *planner, const Etcd__TxnRequest *request, size_t ops_max,
                               Txn *txn);

/* An operand for another target than the compare's counts as none. */
static int64_t number_of(const Etcd__Compare *compare)
{
    switch (compare->operand_case) {
    case ETCD__COMPARE__OPERAND_VERSION:
        return compare->target == ETCD__COMPARE__TARGET__VERSION ? compare->version : 0;
    case ETCD__COMPARE__OPERAND_CREATE_REVISION:
        return compare->target == ETCD__COMPARE__TARGET__CREATE ? compare->create_revision : 0;
    case ETCD__COMPARE__OPERAND_MOD_REVISION:
        return compare->target == ETCD__COMPARE__TARGET__MOD ? compare->mod_revision : 0;
    case ETCD__COMPARE__OPERAND_LEASE:
        return compare->target == ETCD__COMPARE__TARGET__LEASE ? compare->lease : 0;
    default:
        return 0;
    }
}

static const Failure *plan_compare(const Etcd__Compare *request, Compare *compare)
{
    /* etcd lets such a compare hold, which would let a guarded write through. */
    static const Failure unknown = {CODE_INVALID_ARGUMENT,
                                    "tidemark: a compare has an unknown target or result"};

    if (request->key.len == 0) {
        return &FAILURE_EMPTY_KEY;
    }
    if ((unsigned)request->target > COMPARE_LEASE ||
        (unsigned)request->result > RELATION_NOT_EQUAL) {
        return &unknown;
    }
    *compare =
        (Compare){keys_select(request->key, request->range_end), (CompareTarget)request->target,
                  (Relation)request->result, number_of(request)};
    if (compare->target == COMPARE_VALUE && request->operand_case == ETCD__COMPARE__OPERAND_VALUE) {
        compare->value = bytes_of_binary(request->value);
    }
    return NULL;
}

static const Failure *plan_range(const Etcd__RangeRequest *request, TxnOp *op)
{
    *op = (TxnOp){TXN_READ, keys_select(request->key, request->range_end),
                  .revision = request->revision};
    return range_check(request);
}

static const Failure *plan_put(const Etcd__PutRequest *request, TxnOp *op)
{
    static const Failure long_key = {CODE_INVALID_ARGUMENT,
                                     "tidemark: the key is over the limit of 4 KiB; shorten it"};

    *op = (TxnOp){TXN_PUT,
                  {bytes_of_binary(request->key)},
                  .put = {bytes_of_binary(request->value), (uint64_t)request->lease,
                          request->ignore_value, request->ignore_lease}};
    if (request->key.len == 0) {
        return &FAILURE_EMPTY_KEY;
    }
    if (request->ignore_value && request->value.len > 0) {
        return &FAILURE_VALUE_PROVIDED;
    }
    if (request->ignore_lease && request->lease != 0) {
        return &FAILURE_LEASE_PROVIDED;
    }
    return request->key.len > KEY_BYTES_MAX ? &long_key : NULL;
}

static const Failure *plan_delete(const Etcd__DeleteRangeRequest *request, TxnOp *op)
{
    *op = (TxnOp){TXN_DELETE, keys_select(request->key, request->range_end)};
    return request->key.len == 0 ? &FAILURE_EMPTY_KEY : NULL;
}

static const Failure *plan_nested(Planner *planner, const Etcd__TxnRequest *request, size_t ops_max,
                                  TxnOp *op)
{
    Txn *nested = arena_allocate(planner->arena, sizeof *nested);

    *op = (TxnOp){TXN_NESTED, .nested = nested};
    return plan_txn(planner, request, ops_max, nested);
}

static const Failure *plan_op(Planner *planner, const Etcd__RequestOp *request, size_t ops_max,
                              TxnOp *op)
{
    planner->ops++;
    switch (request->kind_case) {
    case ETCD__REQUEST_OP__KIND_REQUEST_RANGE:
        planner->plan->reads = true;
        planner->serializable_ops += request->request_range->serializable != 0;
        return plan_range(request->request_range, op);
    case ETCD__REQUEST_OP__KIND_REQUEST_PUT:
        planner->plan->writes = true;
        planner->plan->reads |= request->request_put->prev_kv != 0;
        return plan_put(request->request_put, op);
    case ETCD__REQUEST_OP__KIND_REQUEST_DELETE_RANGE:
        planner->plan->writes = true;
        planner->plan->reads = true;
        return plan_delete(request->request_delete_range, op);
    case ETCD__REQUEST_OP__KIND_REQUEST_TXN:
        return plan_nested(planner, request->request_txn, ops_max, op);
    default:
        return &FAILURE_KEY_NOT_FOUND; /* as etcd calls an operation of no kind */
    }
}

static const Failure *plan_branch(Planner *planner, Etcd__RequestOp *const *requests, size_t count,
                                  size_t ops_max, Branch *branch)
{
    TxnOp *ops = arena_allocate(planner->arena, count * sizeof *ops);
    const Failure *failure = NULL;

    *branch = (Branch){ops, count};
    for (size_t i = 0; i < count && failure == NULL; i++) {
        failure = plan_op(planner, requests[i], ops_max, &ops[i]);
    }
    return failure;
}

/* A nested txn may have as many operations as the longest list around it has left. */
static const Failure *plan_txn(Planner *planner, const Etcd__TxnRequest *request, size_t ops_max,
                               Txn *txn)
{
    size_t longest = max_u64(request->n_compare, max_u64(request->n_success, request->n_failure));
    const Failure *failure = NULL;

    if (longest > ops_max || ++planner->depth > TXN_DEPTH_MAX) {
        return &FAILURE_TOO_MANY_OPS;
    }
    Compare *compares = arena_allocate(planner->arena, request->n_compare * sizeof *compares);
    *txn = (Txn){compares, request->n_compare};
    for (size_t i = 0; i < request->n_compare && failure == NULL; i++) {
        failure = plan_compare(request->compare[i], &compares[i]);
    }
    if (failure == NULL) {
        failure = plan_branch(planner, request->success, request->n_success, ops_max - longest,
                              &txn->success);
    }
    if (failure == NULL) {
        failure = plan_branch(planner, request->failure, request->n_failure, ops_max - longest,
                              &txn->failure);
    }
    planner->depth--;
    return failure;
}

const Failure *txn_plan(const Etcd__TxnRequest *request, size_t ops_max, Arena *arena, Plan *plan)
{
    Planner planner = {arena, plan};

    *plan = (Plan){0};
    const Failure *failure = plan_txn(&planner, request, ops_max, &plan->txn);
    plan->serializable = planner.ops > 0 && planner.serializable_ops == planner.ops;
    return failure == NULL && txn_overlaps(&plan->txn) ? &FAILURE_DUPLICATE_KEY : failure;
}
