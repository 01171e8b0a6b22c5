#include "node/api/confine.h"

#include "wal/base/text.h"
#include "wal/base/unpack.h"

static Status check_key(const Request *request, Bytes key, Error *error)
{
    if (author_reaches(&request->author, key)) {
        return STATUS_OK;
    }
    return FAIL(error, STATUS_FORBIDDEN, "key %s is outside this token's prefixes",
                text_quote(key).text);
}

static Status check_range(const Request *request, KeyRange range, Error *error)
{
    Bytes prefixes = request->author.prefixes;
    Bytes first = {0};

    if (author_reaches_range(&request->author, range)) {
        return STATUS_OK;
    }
    bool has_prefix = unpack_bytes(&prefixes, &first);
    ASSERT(has_prefix);
    return FAIL(error, STATUS_FORBIDDEN,
                "the range goes outside this token's prefixes; keep it within one, such as %s",
                text_quote(first).text);
}

Status confine_key(const Request *request, Error *error)
{
    return check_key(request, field_bytes(&request->fields, FIELD_KEY), error);
}

Status confine_range(const Request *request, Error *error)
{
    return check_range(request, request->reading.range, error);
}

/* Indexes and leases are left to the engine, which knows what they cover and whose they are. */
Status confine_transaction(const Request *request, Error *error)
{
    const Transaction *transaction = &request->writing.proposal.transaction;

    for (size_t i = 0; i < transaction->write_count; i++) {
        const Write *write = &transaction->writes[i];

        TRY(write->kind == WRITE_DELETE_RANGE ? check_range(request, write->range, error)
                                              : check_key(request, write->key, error));
    }
    for (size_t i = 0; i < transaction->read_count; i++) {
        const Read *read = &transaction->reads[i];

        if (read->kind != READ_INDEX) {
            TRY(read->kind == READ_RANGE ? check_range(request, read->range, error)
                                         : check_key(request, read->key, error));
        }
    }
    for (size_t i = 0; i < transaction->condition_count; i++) {
        TRY(check_key(request, transaction->conditions[i].key, error));
    }
    return STATUS_OK;
}

Status confine_selection(const Request *request, const Selection *keys, Error *error)
{
    return keys->is_range ? check_range(request, (KeyRange){keys->key, keys->to}, error)
                          : check_key(request, keys->key, error);
}

/* Both branches, or a refusal would tell which one the data chose. */
Status confine_branches(const Request *request, const Txn *txn, Error *error)
{
    const Branch branches[] = {txn->success, txn->failure};

    for (size_t i = 0; i < txn->compare_count; i++) {
        TRY(confine_selection(request, &txn->compares[i].keys, error));
    }
    for (const Branch *branch = branches; branch < branches + COUNT_OF(branches); branch++) {
        for (size_t i = 0; i < branch->count; i++) {
            const TxnOp *op = &branch->ops[i];

            TRY(op->kind == TXN_NESTED ? confine_branches(request, op->nested, error)
                                       : confine_selection(request, &op->keys, error));
        }
    }
    return STATUS_OK;
}

Status confine_txn(const Request *request, Error *error)
{
    return confine_branches(request, &request->writing.proposal.txn.root, error);
}

Status confine_in_answer(const Request *request, Error *error)
{
    (void)request, (void)error;
    return STATUS_OK;
}
