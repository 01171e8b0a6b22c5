/* A packed txn is a run of MessagePack items:
 *
 *   txn        the counts of compares, of operations on success and on failure; then all of those
 *   compare    target, relation, selection; then the value for COMPARE_VALUE, or else the number
 *   operation  its kind, and then
 *                a read      selection, revision
 *                a put       key, value, lease, what it keeps (1 the value, 2 the lease)
 *                a delete    selection
 *                a txn       the txn
 *   selection  key; then nil, or `to` for a range
 *
 * Signed numbers are written as the unsigned ones with the same bits. */
#include "node/api/txn.h"

#include "wal/base/bounds.h"
#include "wal/base/pack.h"
#include "wal/base/unpack.h"

/* Compares and operations, in all branches together. */
#define TXN_PARTS_MAX COMMIT_WRITES_MAX
/* The limit on values counts the header of a str or a bin. */
#define PLAIN_BYTES_MAX (VALUE_BYTES_MAX - 5)

enum {
    KEEPS_VALUE = 1,
    KEEPS_LEASE = 2,
};

static void pack_selection(Buffer *out, const Selection *keys)
{
    pack_bin(out, keys->key);
    if (keys->is_range) {
        pack_bin(out, keys->to);
    } else {
        pack_nil(out);
    }
}

static void pack_compare(Buffer *out, const Compare *compare)
{
    pack_uint(out, compare->target);
    pack_uint(out, compare->relation);
    pack_selection(out, &compare->keys);
    if (compare->target == COMPARE_VALUE) {
        pack_bin(out, compare->value);
    } else {
        pack_uint(out, (uint64_t)compare->number);
    }
}

static void pack_op(Buffer *out, const TxnOp *op)
{
    pack_uint(out, op->kind);
    switch (op->kind) {
    case TXN_READ:
        pack_selection(out, &op->keys);
        pack_uint(out, (uint64_t)op->revision);
        break;
    case TXN_PUT:
        pack_bin(out, op->keys.key);
        pack_bin(out, op->put.value);
        pack_uint(out, op->put.lease);
        pack_uint(out, (op->put.keep_value ? KEEPS_VALUE : 0U) |
                           (op->put.keep_lease ? KEEPS_LEASE : 0U));
        break;
    case TXN_DELETE:
        pack_selection(out, &op->keys);
        break;
    case TXN_NESTED:
        txn_pack(out, op->nested);
        break;
    }
}

void txn_pack(Buffer *out, const Txn *txn)
{
    pack_uint(out, txn->compare_count);
    pack_uint(out, txn->success.count);
    pack_uint(out, txn->failure.count);
    for (size_t i = 0; i < txn->compare_count; i++) {
        pack_compare(out, &txn->compares[i]);
    }
    for (size_t i = 0; i < txn->success.count; i++) {
        pack_op(out, &txn->success.ops[i]);
    }
    for (size_t i = 0; i < txn->failure.count; i++) {
        pack_op(out, &txn->failure.ops[i]);
    }
}

typedef struct Parser {
    Request *request;
    Bytes in;
    size_t depth;
    size_t parts; /* that have been given memory */
    Error *error;
} Parser;

static Status parse_txn(Parser *parser, Txn *txn);

static Status malformed(const Parser *parser)
{
    return FAIL(parser->error, STATUS_BAD_REQUEST, "\"txn\" is malformed");
}

static Status parse_number(Parser *parser, uint64_t most, uint64_t *number)
{
    return unpack_uint(&parser->in, number) && *number <= most ? STATUS_OK : malformed(parser);
}

static Status parse_signed(Parser *parser, int64_t *number)
{
    uint64_t bits = 0;

    TRY(parse_number(parser, UINT64_MAX, &bits));
    *number = (int64_t)bits;
    return STATUS_OK;
}

static Status parse_bytes(Parser *parser, const char *what, size_t most, Bytes *bytes)
{
    if (!unpack_bytes(&parser->in, bytes)) {
        return malformed(parser);
    }
    if (bytes->size > most) {
        return FAIL(parser->error, STATUS_TOO_LARGE, "%s has %zu bytes, and the limit is %zu", what,
                    bytes->size, most);
    }
    return STATUS_OK;
}

static Status parse_key(Parser *parser, size_t most, Bytes *key)
{
    TRY(parse_bytes(parser, "a key", most, key));
    return key->size > 0 ? STATUS_OK
                         : FAIL(parser->error, STATUS_BAD_REQUEST, "a key must not be empty");
}

static Status parse_selection(Parser *parser, Selection *keys)
{
    Item item;

    TRY(parse_key(parser, KEY_BYTES_MAX + 1, &keys->key));
    Bytes rest = parser->in;
    if (unpack_item(&rest, &item) && item.type == ITEM_NIL) {
        parser->in = rest;
        return STATUS_OK;
    }
    keys->is_range = true;
    return parse_bytes(parser, "the end of a range", KEY_BYTES_MAX + 1, &keys->to);
}

static Status parse_compare(Parser *parser, Compare *compare)
{
    uint64_t target = 0;
    uint64_t relation = 0;

    TRY(parse_number(parser, COMPARE_LEASE, &target));
    TRY(parse_number(parser, RELATION_NOT_EQUAL, &relation));
    *compare = (Compare){.target = (CompareTarget)target, .relation = (Relation)relation};
    TRY(parse_selection(parser, &compare->keys));
    return target == COMPARE_VALUE
               ? parse_bytes(parser, "a value", REQUEST_BYTES_MAX, &compare->value)
               : parse_signed(parser, &compare->number);
}

static Status parse_put(Parser *parser, TxnOp *op)
{
    uint64_t keeps = 0;

    TRY(parse_key(parser, KEY_BYTES_MAX, &op->keys.key));
    TRY(parse_bytes(parser, "a value", PLAIN_BYTES_MAX, &op->put.value));
    TRY(parse_number(parser, UINT64_MAX, &op->put.lease));
    TRY(parse_number(parser, KEEPS_VALUE | KEEPS_LEASE, &keeps));
    op->put.keep_value = (keeps & KEEPS_VALUE) != 0;
    op->put.keep_lease = (keeps & KEEPS_LEASE) != 0;
    return STATUS_OK;
}

static Status parse_op(Parser *parser, TxnOp *op)
{
    uint64_t kind = 0;

    TRY(parse_number(parser, TXN_NESTED, &kind));
    *op = (TxnOp){.kind = (TxnOpKind)kind};
    if (kind == TXN_PUT) {
        return parse_put(parser, op);
    }
    if (kind == TXN_NESTED) {
        Txn *nested = request_allocate(parser->request, sizeof *nested);

        op->nested = nested;
        return parse_txn(parser, nested);
    }
    TRY(parse_selection(parser, &op->keys));
    return kind == TXN_READ ? parse_signed(parser, &op->revision) : STATUS_OK;
}

/* Each part takes a byte or more, so no count asks for memory out of proportion. */
static Status parse_count(Parser *parser, size_t *count)
{
    uint64_t number = 0;

    TRY(parse_number(parser, parser->in.size, &number));
    *count = number;
    parser->parts += number;
    if (parser->parts > TXN_PARTS_MAX) {
        return FAIL(parser->error, STATUS_TOO_LARGE,
                    "the txn has more than %d compares and operations; split it", TXN_PARTS_MAX);
    }
    return STATUS_OK;
}

static Status parse_compares(Parser *parser, Txn *txn)
{
    size_t count = txn->compare_count;
    Compare *all = count > 0 ? request_allocate(parser->request, count * sizeof *all) : NULL;

    txn->compares = all;
    for (size_t i = 0; i < count; i++) {
        TRY(parse_compare(parser, &all[i]));
    }
    return STATUS_OK;
}

static Status parse_branch(Parser *parser, Branch *branch)
{
    size_t count = branch->count;
    TxnOp *all = count > 0 ? request_allocate(parser->request, count * sizeof *all) : NULL;

    branch->ops = all;
    for (size_t i = 0; i < count; i++) {
        TRY(parse_op(parser, &all[i]));
    }
    return STATUS_OK;
}

static Status parse_txn(Parser *parser, Txn *txn)
{
    if (++parser->depth > TXN_DEPTH_MAX) {
        return FAIL(parser->error, STATUS_TOO_LARGE,
                    "txns are nested more than %d deep; flatten them", TXN_DEPTH_MAX);
    }
    TRY(parse_count(parser, &txn->compare_count));
    TRY(parse_count(parser, &txn->success.count));
    TRY(parse_count(parser, &txn->failure.count));
    TRY(parse_compares(parser, txn));
    TRY(parse_branch(parser, &txn->success));
    TRY(parse_branch(parser, &txn->failure));
    parser->depth--;
    return STATUS_OK;
}

Status txn_unpack(Request *request, Bytes packed, Txn *txn, Error *error)
{
    Parser parser = {.request = request, .in = packed, .error = error};

    TRY(parse_txn(&parser, txn));
    return parser.in.size == 0 ? STATUS_OK : malformed(&parser);
}
