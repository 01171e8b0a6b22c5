#include "engine/propose/path.h"

#include "wal/base/pack.h"

void path_init(Path *path, Change *change)
{
    *path = (Path){.change = change};
}

void path_free(Path *path)
{
    buffer_free(&path->scratch);
    buffer_free(&path->ops);
    buffer_free(&path->taken);
}

static void enter(Path *path, const Txn *txn)
{
    ASSERT(path->depth < TXN_DEPTH_MAX);
    path->levels[path->depth++] = (Level){txn};
}

void path_begin(Path *path, const Txn *txn, PlainValue plain)
{
    buffer_clear(&path->scratch);
    buffer_clear(&path->ops);
    buffer_clear(&path->taken);
    path->comparing.plain = plain;
    path->depth = 0;
    path->entered = 0;
    path->all_held = true;
    enter(path, txn);
}

static bool compare_key(void *context, TreeKey *key)
{
    Path *path = context;
    const Version *newest = chain_head(key);

    if (path->comparing.compare->target == COMPARE_VALUE) {
        change_spend(path->change, version_value(newest).size);
    }
    return comparing_take(&path->comparing, newest);
}

/* False if the budget ran out. */
static bool run_compare(Path *path, const Compare *compare)
{
    Change *change = path->change;
    const Selection *keys = &compare->keys;

    if (!change->scan_paused) {
        path->comparing = (Comparing){compare, path->comparing.plain, &path->scratch};
    }
    if (keys->is_range) {
        return change_scan(change, SPACE_USER, (KeyRange){keys->key, keys->to}, compare_key, path);
    }
    change_spend(change, 0);
    compare_key(path, tree_find(change->keyspace->trees[SPACE_USER], keys->key));
    return true;
}

static void choose_branch(Path *path, Level *level, bool held)
{
    level->branch = held ? &level->txn->success : &level->txn->failure;
    level->place = 0;
    pack_bool(&path->taken, held);
    path->entered++;
    path->all_held &= held;
}

static void take_next_compare(Path *path, Level *level)
{
    if (level->place == level->txn->compare_count) {
        choose_branch(path, level, true);
    } else if (!run_compare(path, &level->txn->compares[level->place])) {
        return;
    } else if (comparing_holds(&path->comparing)) {
        level->place++;
    } else {
        choose_branch(path, level, false);
    }
}

static void take_next_op(Path *path, Level *level)
{
    if (level->place == level->branch->count) {
        path->depth--;
        return;
    }
    const TxnOp *op = &level->branch->ops[level->place++];

    change_spend(path->change, 0);
    if (op->kind == TXN_NESTED) {
        enter(path, op->nested);
    } else {
        buffer_append(&path->ops, bytes_of(&op, sizeof(const TxnOp *)));
    }
}

bool path_work(Path *path)
{
    while (path->depth > 0 && path->change->budget > 0) {
        Level *level = &path->levels[path->depth - 1];

        if (level->branch == NULL) {
            take_next_compare(path, level);
        } else {
            take_next_op(path, level);
        }
    }
    return path->depth == 0;
}

const TxnOp *path_op(const Path *path, size_t place)
{
    const TxnOp *const *ops = (const TxnOp *const *)(const void *)path->ops.data;

    return place < path->ops.size / sizeof(const TxnOp *) ? ops[place] : NULL;
}
