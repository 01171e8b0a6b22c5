/* What a leader is asked to do. Everything here is borrowed, and has been checked for shape and
 * against the limits; the engine checks only what depends on the data. */
#pragma once

#include "engine/author.h"
#include "engine/txn.h"
#include "wal/base/bytes.h"
#include "wal/base/format.h"

/* 0 is none. The id of a lease that has ended may be given to another. */
typedef uint64_t LeaseId;

typedef enum WriteKind {
    WRITE_PUT,
    WRITE_DELETE,
    WRITE_DELETE_RANGE,
    WRITE_ADD,
    WRITE_PATCH,
} WriteKind;

typedef struct Write {
    WriteKind kind;
    Bytes key;
    union {
        struct {
            Bytes value;
            LeaseId lease;
        } put;
        KeyRange range;
        struct {
            Bytes field; /* empty: the whole value */
            Bytes by;    /* an encoded number */
        } add;
        struct {
            Bytes set;   /* an encoded map, or empty */
            Bytes unset; /* an encoded list, or empty */
        } patch;
    };
} Write;

/* Values of an indexed field. Each bound is an encoded scalar, or empty for none. */
typedef struct IndexRange {
    Bytes index;
    Bytes equals;
    Bytes from; /* inclusive */
    Bytes to;   /* exclusive */
} IndexRange;

typedef enum ReadKind {
    READ_KEY,
    READ_RANGE,
    READ_INDEX,
} ReadKind;

/* Something that a transaction read, and that must not have changed since its snapshot. */
typedef struct Read {
    ReadKind kind;
    union {
        Bytes key;
        KeyRange range;
        IndexRange index;
    };
} Read;

typedef enum ConditionKind {
    CONDITION_COMMIT,  /* `number`; 0 for an absent key */
    CONDITION_VERSION, /* `number`; 0 for an absent key */
    CONDITION_VALUE,
    CONDITION_EXISTS, /* `number` is 0 or 1 */
} ConditionKind;

typedef struct Condition {
    ConditionKind kind;
    Bytes key;
    uint64_t number;
    Bytes value;
} Condition;

typedef struct Transaction {
    const Write *writes;
    size_t write_count;
    bool has_snapshot;
    CommitId snapshot;
    const Read *reads;
    size_t read_count;
    const Condition *conditions;
    size_t condition_count;
} Transaction;

typedef struct IndexDefinition {
    Bytes name;
    Bytes prefix;
    Bytes field;
    bool unique;
} IndexDefinition;

/* Each kind's answer is the reply of the operation of that name, but for the two noted. */
typedef enum ProposalKind {
    PROPOSE_COMMIT,
    /* Answers {commit} with the commit that began the build, which is the index's id; for the same
     * definition again, with the same id. */
    PROPOSE_INDEX_CREATE,
    PROPOSE_INDEX_DROP,
    PROPOSE_PIN_CREATE,
    PROPOSE_PIN_DROP,
    PROPOSE_LEASE_GRANT,
    PROPOSE_LEASE_RENEW,
    PROPOSE_LEASE_REVOKE,
    PROPOSE_VACUUM,
    /* The next piece of work that engine_has_chore saw. Has no answer. */
    PROPOSE_CHORE,
    /* A record that only carries the cluster time. Has no answer. */
    PROPOSE_TIME,
    /* Raises the cluster's format. Has no answer. */
    PROPOSE_FORMAT,
    /* The rest are for etcd's API, and are refused below FORMAT_ETCD. */
    PROPOSE_TXN,
    PROPOSE_COMPACT,
    PROPOSE_LEASE_CREATE,
    PROPOSE_LEASE_REMAINING,
} ProposalKind;

static inline Format proposal_least_format(ProposalKind kind)
{
    return kind >= PROPOSE_TXN ? FORMAT_ETCD : FORMAT_FIRST;
}

/* A refusal's field `cause`, where the status alone does not tell etcd's errors apart. */
#define CAUSE_COMPACTED "compacted"
#define CAUSE_FUTURE "future"
#define CAUSE_NO_KEY "no_key"
#define CAUSE_LEASE_EXISTS "lease_exists"
#define CAUSE_FORMAT "format"

/* What makes a retry take effect once. */
typedef struct Attempt {
    Bytes session; /* empty: none */
    uint64_t sequence;
    uint64_t done;
} Attempt;

typedef struct Proposal {
    ProposalKind kind;
    Attempt attempt;
    Author author; /* the keys that it names have been held against its prefixes */
    /* If the cluster's format is too low for it: who holds that back, for the refusal. Or NULL. */
    const char *hindrances;
    union {
        Transaction transaction;
        struct {
            Txn root;
            PlainValue plain;
        } txn;
        CommitId compact_to;
        IndexDefinition index; /* a drop gives only the name */
        struct {
            Bytes name;
            bool has_view; /* otherwise the newest */
            CommitId view;
        } pin;
        struct {
            LeaseId id;
            Millis ttl_ms;
        } lease;
        /* The horizon wished for. The engine keeps it from the horizon before up to the oldest
         * named pin and the newest commit. The record also forgets idle sessions, and carries the
         * cluster time even if nothing else changes. */
        CommitId horizon;
        Format format; /* above the staged one */
    };
} Proposal;
