#include "node/listeners/etcd/methods/txn_response.h"

#include "node/api/plain.h"
#include "node/listeners/etcd/methods/range.h"
#include "wal/base/unpack.h"

/* Numbers of fields in the responses. A ResponseOp's are those of the RequestOp's kinds. */
#define PUT_FIELD_PREV_KV 2
#define DELETE_FIELD_PREV_KVS 3
#define TXN_FIELD_RESPONSES 3

typedef struct Replay {
    Composer *composer;
    Buffer *out;
    Outcome outcome;
    Source source; /* the keys as of the next operation */
} Replay;

typedef struct Deletion {
    Composer *composer;
    uint64_t count;
} Deletion;

static bool replay_txn(Replay *replay, const Etcd__TxnRequest *request, const Txn *txn);

/* The horizon passes the pins of a node that was cut off. */
static bool can_read(Replay *replay, CommitId commit)
{
    const View *view = replay->composer->view;

    return view != NULL &&
           (commit >= view->horizon || composer_fail(replay->composer, &FAILURE_COMPACTED));
}

static bool replay_range(Replay *replay, const Etcd__RangeRequest *request)
{
    Composer *composer = replay->composer;
    Source past = {composer->view, (CommitId)request->revision};
    const Source *source = request->revision > 0 ? &past : &replay->source;

    if (request->revision > 0 && !replay->outcome.decided) {
        composer->failure = keys_check_revision(composer->view, request->revision);
    }
    return composer->failure == NULL && can_read(replay, source->commit) &&
           range_append(composer, source, request);
}

static bool replay_put(Replay *replay, const Etcd__PutRequest *request, Bytes key)
{
    Entry before;

    if (request->prev_kv &&
        (!can_read(replay, replay->source.commit) ||
         (source_get(&replay->source, key, &before) &&
          !composer_add_entry(replay->composer, &before, true, PUT_FIELD_PREV_KV)))) {
        return false;
    }
    source_note_put(&replay->source, key);
    return true;
}

static bool list_deleted(void *context, const Entry *entry, Bytes position)
{
    Deletion *deletion = context;

    (void)position;
    deletion->count++;
    return composer_add_entry(deletion->composer, entry, true, DELETE_FIELD_PREV_KVS);
}

static bool replay_delete(Replay *replay, const Etcd__DeleteRangeRequest *request, Selection keys)
{
    Etcd__DeleteRangeResponse rest = ETCD__DELETE_RANGE_RESPONSE__INIT;
    Deletion deletion = {replay->composer};
    WalkOptions options = {.visit = list_deleted, .context = &deletion};

    if (!replay->outcome.changed) {
        return true;
    }
    if (!can_read(replay, replay->source.commit) ||
        !(request->prev_kv
              ? source_scan(&replay->source, keys, &options) == WALK_ENDED
              : range_count(replay->composer, &replay->source, keys, &deletion.count))) {
        return false;
    }
    if (deletion.count > 0) {
        source_note_delete(&replay->source, keys);
    }
    rest.deleted = (int64_t)deletion.count;
    message_append(replay->out, &rest.base);
    return true;
}

/* Appends the fields of the operation's response, but its header. */
static bool replay_op(Replay *replay, const Etcd__RequestOp *request, const TxnOp *op)
{
    switch (op->kind) {
    case TXN_READ:
        return replay_range(replay, request->request_range);
    case TXN_PUT:
        return replay_put(replay, request->request_put, op->keys.key);
    case TXN_DELETE:
        return replay_delete(replay, request->request_delete_range, op->keys);
    default:
        return replay_txn(replay, request->request_txn, op->nested);
    }
}

/* An inner header has only the revision after its operation, and a nested txn's is empty. */
static bool replay_inner_op(Replay *replay, const Etcd__RequestOp *request, const TxnOp *op)
{
    Etcd__Header header = ETCD__HEADER__INIT;
    size_t start = replay->out->size;

    if (!replay_op(replay, request, op)) {
        return false;
    }
    header.revision = op->kind == TXN_NESTED ? 0 : (int64_t)source_revision(&replay->source);
    message_append_field(replay->out, FIELD_NUMBER_HEADER, &header.base);
    message_enclose(replay->out, start, request->kind_case);
    message_enclose(replay->out, start, TXN_FIELD_RESPONSES);
    return true;
}

static bool choose_branch(Replay *replay, const Txn *txn, bool *succeeded)
{
    Outcome *outcome = &replay->outcome;

    *succeeded = true;
    if (outcome->decided) {
        bool well_formed = outcome->taken.size == 0 || unpack_bool(&outcome->taken, succeeded);

        ASSERT(well_formed);
        return true;
    }
    for (size_t i = 0; i < txn->compare_count && *succeeded; i++) {
        if (!view_compare(replay->composer->view, &txn->compares[i], plain_start, succeeded)) {
            return false;
        }
    }
    return true;
}

static bool replay_txn(Replay *replay, const Etcd__TxnRequest *request, const Txn *txn)
{
    Etcd__TxnResponse verdict = ETCD__TXN_RESPONSE__INIT;
    bool succeeded;

    if (!choose_branch(replay, txn, &succeeded)) {
        return false;
    }
    verdict.succeeded = succeeded;
    message_append(replay->out, &verdict.base);

    Branch branch = succeeded ? txn->success : txn->failure;
    Etcd__RequestOp *const *requests = succeeded ? request->success : request->failure;
    for (size_t i = 0; i < branch.count; i++) {
        if (!replay_inner_op(replay, requests[i], &branch.ops[i])) {
            return false;
        }
    }
    return true;
}

bool txn_respond(Composer *composer, const Etcd__TxnRequest *request, const Txn *txn,
                 Outcome outcome, bool bare)
{
    Replay replay = {composer,
                     &composer->response->encoded,
                     outcome,
                     {composer->view, outcome.commit - outcome.changed}};
    Etcd__Header header = rpc_header(composer->rpc, outcome.commit);

    message_append_field(replay.out, FIELD_NUMBER_HEADER, &header.base);
    bool whole = bare ? replay_op(&replay, request->success[0], txn->success.ops)
                      : replay_txn(&replay, request, txn);
    source_free(&replay.source);
    return whole;
}
