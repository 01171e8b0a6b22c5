/* Two writes can meet on a path if they stand, however deep, under two operations of one branch.
 * Under the same operation they meet in a branch further down, or never. */
#include "node/listeners/etcd/methods/txn_overlap.h"

#include <stdlib.h>

typedef struct Touch {
    Selection keys;
    size_t op;         /* the place in the branch under which it stands */
    size_t next_other; /* among the sorted puts: the place of the next with another `op` */
} Touch;

typedef struct Touches {
    Buffer puts;
    Buffer deletes;
} Touches;

static void gather(Touches *touches, const TxnOp *op, size_t place)
{
    Touch touch = {op->keys, place};

    if (op->kind == TXN_PUT || op->kind == TXN_DELETE) {
        buffer_append(op->kind == TXN_PUT ? &touches->puts : &touches->deletes,
                      bytes_of(&touch, sizeof touch));
    } else if (op->kind == TXN_NESTED) {
        for (size_t i = 0; i < op->nested->success.count; i++) {
            gather(touches, &op->nested->success.ops[i], place);
        }
        for (size_t i = 0; i < op->nested->failure.count; i++) {
            gather(touches, &op->nested->failure.ops[i], place);
        }
    }
}

static int compare_keys(const void *a, const void *b)
{
    return bytes_compare(((const Touch *)a)->keys.key, ((const Touch *)b)->keys.key);
}

/* Whether the keys hold a put that stands under another operation. */
static bool meets_put(const Touch *puts, size_t count, const Touch *touch)
{
    size_t first = 0;

    for (size_t end = count; first < end;) {
        size_t middle = first + (end - first) / 2;

        if (compare_keys(&puts[middle], touch) < 0) {
            first = middle + 1;
        } else {
            end = middle;
        }
    }
    if (first < count && puts[first].op == touch->op) {
        first = puts[first].next_other;
    }
    if (first == count) {
        return false;
    }
    Selection keys = touch->keys;
    return keys.is_range ? key_range_contains((KeyRange){keys.key, keys.to}, puts[first].keys.key)
                         : bytes_equal(keys.key, puts[first].keys.key);
}

static bool any_meets_put(const Touch *puts, size_t count, const Buffer *touches)
{
    for (size_t i = 0; i < touches->size / sizeof(Touch); i++) {
        if (meets_put(puts, count, (const Touch *)(const void *)touches->data + i)) {
            return true;
        }
    }
    return false;
}

static bool touches_meet(Touches *touches)
{
    Touch *puts = (Touch *)(void *)touches->puts.data;
    size_t count = touches->puts.size / sizeof *puts;

    if (count == 0) {
        return false;
    }
    qsort(puts, count, sizeof *puts, compare_keys);
    puts[count - 1].next_other = count;
    for (size_t i = count - 1; i > 0; i--) {
        puts[i - 1].next_other = puts[i].op != puts[i - 1].op ? i : puts[i].next_other;
    }
    return any_meets_put(puts, count, &touches->puts) ||
           any_meets_put(puts, count, &touches->deletes);
}

static bool branch_overlaps(Branch branch)
{
    Touches touches = {0};

    for (size_t i = 0; i < branch.count && branch.count > 1; i++) {
        gather(&touches, &branch.ops[i], i);
    }
    bool overlaps = touches_meet(&touches);
    buffer_free(&touches.puts);
    buffer_free(&touches.deletes);

    for (size_t i = 0; i < branch.count && !overlaps; i++) {
        overlaps = branch.ops[i].kind == TXN_NESTED && txn_overlaps(branch.ops[i].nested);
    }
    return overlaps;
}

bool txn_overlaps(const Txn *txn)
{
    return branch_overlaps(txn->success) || branch_overlaps(txn->failure);
}
