/* A transaction with branches, as etcd has them: compares choose between two lists of operations,
 * which may be further txns. Every compare sees the data as it was before the outermost txn.
 *
 * Everything here is borrowed. No path through a txn puts a key twice, or puts and deletes it. */
#pragma once

#include "wal/base/bytes.h"

/* The outermost txn is at depth 1. */
#define TXN_DEPTH_MAX 32

/* One key, or the keys from it up to `to`. Both have at most KEY_BYTES_MAX + 1 bytes. */
typedef struct Selection {
    Bytes key; /* not empty */
    bool is_range;
    Bytes to; /* exclusive; empty: no bound */
} Selection;

/* These two are numbered as etcd numbers them. */
typedef enum CompareTarget {
    COMPARE_VERSION,
    COMPARE_CREATED,
    COMPARE_COMMIT,
    COMPARE_VALUE,
    COMPARE_LEASE,
} CompareTarget;

typedef enum Relation {
    RELATION_EQUAL,
    RELATION_GREATER,
    RELATION_LESS,
    RELATION_NOT_EQUAL,
} Relation;

/* It must hold for each key. No key at all counts as one of zeros, but fails COMPARE_VALUE. */
typedef struct Compare {
    Selection keys;
    CompareTarget target;
    Relation relation;
    int64_t number;
    Bytes value; /* plain bytes, as PlainValue gives them */
} Compare;

typedef enum TxnOpKind {
    TXN_READ, /* the engine only checks that its revision can be read */
    TXN_PUT,
    TXN_DELETE,
    TXN_NESTED,
} TxnOpKind;

typedef struct Txn Txn;

typedef struct TxnOp {
    TxnOpKind kind;
    Selection keys; /* of all but a nested txn; a put has one key */
    union {
        int64_t revision; /* 0 or less: the data as the txn has left it so far */
        struct {
            Bytes value; /* plain bytes: stored as a string if they are UTF-8, otherwise as bytes */
            uint64_t lease;
            bool keep_value;
            bool keep_lease;
        } put;
        const Txn *nested;
    };
} TxnOp;

typedef struct Branch {
    const TxnOp *ops;
    size_t count;
} Branch;

struct Txn {
    const Compare *compares;
    size_t compare_count;
    Branch success;
    Branch failure;
};

/* An encoded value as etcd's clients see it, or at least so many bytes of that. The result lies in
 * `value` or in `scratch`. */
typedef Bytes (*PlainValue)(Bytes value, size_t bytes, Buffer *scratch);
