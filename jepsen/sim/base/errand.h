/* One thing that a client wants done, in the model's terms, and what became of it.
 *
 * Keys are numbered, and sort as their numbers do. A value is the document {n, errand, pad}: a
 * small number that indexes and `add` work on, the id of the errand that put it, and filling. A txn
 * puts the first two as text. */
#pragma once

#include "engine/proposal.h"
#include "jepsen/sim/base/micros.h"
#include "wal/base/error.h"

#define KEYS 12
/* The unique index covers the keys from this one on. */
#define FIRST_UNIQUE_KEY 8
#define NUMBERS 8 /* that puts choose from */
#define EDITS_MAX 4
#define CHOICES_MAX 3
#define CHOICE_WIDTH 2
#define PIN_NAMES 2
#define BURST_SIZE 4

typedef enum IndexName {
    INDEX_PLAIN,
    INDEX_UNIQUE,
    INDEX_NAMES,
} IndexName;

typedef enum ErrandKind {
    /* These go through the log. */
    ERRAND_PUT,
    ERRAND_DELETE,
    ERRAND_COMMIT,
    ERRAND_INDEX_CREATE,
    ERRAND_INDEX_DROP,
    ERRAND_PIN_CREATE,
    ERRAND_PIN_DROP,
    ERRAND_LEASE_GRANT,
    ERRAND_LEASE_RENEW,
    ERRAND_LEASE_REVOKE,
    ERRAND_VACUUM,
    /* So do these, which only etcd's listener may ask for. */
    ERRAND_LEASE_CREATE,
    ERRAND_LEASE_REMAINING,
    ERRAND_COMPACT,
    ERRAND_TXN,
    /* These read at a view. */
    ERRAND_GET,
    ERRAND_SCAN,
    ERRAND_QUERY,
    ERRAND_HISTORY,
    ERRAND_CHANGES,
    ERRAND_DIGEST,
    ERRAND_BEGIN,
    /* These are about a node or the cluster. */
    ERRAND_RELEASE,
    ERRAND_STATUS,
    ERRAND_CHECKPOINT,
    ERRAND_MEMBER_ADD,
    ERRAND_MEMBER_PROMOTE,
    ERRAND_MEMBER_UPDATE,
    ERRAND_MEMBER_REMOVE,
    ERRAND_TRANSFER,
    ERRAND_KIND_COUNT,
} ErrandKind;

/* Keys or numbers from `from` up to, and without, `to`. */
typedef struct Span {
    uint64_t from;
    uint64_t to;
} Span;

typedef struct Edit {
    WriteKind kind;
    Span keys;       /* one, unless a range is deleted */
    uint64_t number; /* to put, patch in, or add */
    size_t padding;
    LeaseId lease;
} Edit;

/* A txn's compare. */
typedef struct Test {
    Span keys;
    CompareTarget target;
    Relation relation;
    uint64_t number;
    uint64_t errand; /* with `number`, the text that a value is compared with */
} Test;

/* A txn's operation. */
typedef struct Action {
    TxnOpKind kind;
    Span keys;
    uint64_t number; /* to put; a read's revision; or a nested txn's place among the choices */
    LeaseId lease;
    bool keep_value;
    bool keep_lease;
} Action;

typedef struct Arm {
    Action actions[CHOICE_WIDTH];
    size_t count;
} Arm;

/* A txn, or one that is nested in it. */
typedef struct Choice {
    Test tests[CHOICE_WIDTH];
    size_t test_count;
    Arm success;
    Arm failure;
} Choice;

/* How a read names its view. */
typedef enum Aim {
    AIM_LINEARIZABLE,
    AIM_AT,
    AIM_AT_LEAST,
    AIM_READER,
    AIM_NAMED_PIN,
} Aim;

/* What the model says of an errand whose record is committed. */
typedef struct Outcome {
    bool known;
    Status status;
    CommitId commit;
    uint64_t results[EDITS_MAX];
    size_t result_count;
    const char *cause; /* of a refusal, or NULL */
    bool unchanged;
    bool taken[CHOICES_MAX];
    size_t taken_count;
    LeaseId lease; /* that it has granted, or is about */
    Millis ttl_ms; /* with the next, only for ERRAND_LEASE_REMAINING */
    Millis left_ms;
} Outcome;

typedef struct Errand {
    uint64_t id; /* from 1; also its `seq` */
    ErrandKind kind;
    Aim aim;        /* AIM_AT also gives a write its `snapshot`, `at` or `to` */
    size_t session; /* 0: none */
    uint64_t done;
    Millis timeout_ms;

    Edit edits[EDITS_MAX];
    size_t edit_count;
    size_t echoes;  /* copies of the first edit, a put, that only make the commit long */
    uint64_t burst; /* the first of the BURST_SIZE writes that share its connection, or 0 */
    bool has_condition;
    ConditionKind condition; /* not on a value */
    size_t condition_key;
    uint64_t condition_number;
    Choice choices[CHOICES_MAX]; /* the outermost first */

    CommitId view; /* for AIM_READER, the view that it was promised */
    uint64_t reader;
    size_t pin;
    IndexName index;
    bool reverse;
    Span keys;    /* to read; for a commit, those that it has read */
    Span numbers; /* the same, through `index` */
    uint64_t limit;
    CommitId after;
    Buffer cursor;
    size_t skipped; /* entries that came before the cursor */

    LeaseId lease;
    Millis ttl_ms;
    MemberId member;
    bool learner;

    Micros issued_us;
    size_t sendings;
    size_t live_sendings; /* those that may have taken effect, or may yet */
    Outcome outcome;
    bool succeeded; /* a reply has said so */
} Errand;

static inline bool errand_is_logged(const Errand *errand)
{
    return errand->kind <= ERRAND_TXN;
}

static inline bool errand_is_internal(const Errand *errand)
{
    return errand->kind >= ERRAND_LEASE_CREATE && errand->kind <= ERRAND_TXN;
}

static inline bool errand_grants_lease(const Errand *errand)
{
    return errand->kind == ERRAND_LEASE_GRANT || errand->kind == ERRAND_LEASE_CREATE;
}

static inline bool errand_is_read(const Errand *errand)
{
    return errand->kind >= ERRAND_GET && errand->kind <= ERRAND_BEGIN;
}

static inline bool span_contains(Span span, uint64_t number)
{
    return number >= span.from && number < span.to;
}

static inline Span span_of(uint64_t number)
{
    return (Span){number, number + 1};
}
