/* A txn's path: the branch that its compares choose on the staged data, and so on in each txn that
 * the branch holds. */
#pragma once

#include "engine/apply/change.h"
#include "engine/compare.h"

/* A txn that has been entered and not yet left. */
typedef struct Level {
    const Txn *txn;
    const Branch *branch; /* NULL until its compares have chosen */
    size_t place;         /* in its compares, and then in the branch */
} Level;

typedef struct Path {
    Change *change;
    Level levels[TXN_DEPTH_MAX];
    size_t depth;
    Comparing comparing;
    Buffer scratch;

    /* What has been found. */
    Buffer ops;   /* of const TxnOp *: all but the nested txns, in order */
    Buffer taken; /* for each txn entered, an encoded boolean: whether its compares held */
    size_t entered;
    bool all_held;
} Path;

void path_init(Path *path, Change *change);
void path_free(Path *path);

/* The change has written nothing, and writes nothing until the path is found. */
void path_begin(Path *path, const Txn *txn, PlainValue plain);
/* True once it is found. False if the budget ran out. */
bool path_work(Path *path);

/* NULL past the last. */
const TxnOp *path_op(const Path *path, size_t place);
