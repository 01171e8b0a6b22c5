/* What the engine should do, said as simply as possible: a whole copy of the database for each
 * commit, over a fixed set of numbered keys. */
#pragma once

#include "engine/tests/dice.h"
#include "engine/view.h"

#define MODEL_INDEXES 3
#define MODEL_PINS 2
#define MODEL_LEASES 3

/* Works on any thread, and names the seed that replays the failure. */
#define EXPECT(model, condition) \
    ((condition) ? (void)0 : model_fail((model), #condition, __FILE__, __LINE__))

/* One version of a key. It never changes. */
typedef struct Cell {
    Entry entry;
    Bytes sort_keys[MODEL_INDEXES]; /* empty where it is not indexed */
} Cell;

typedef struct ModelIndex {
    CommitId id; /* 0: there is none */
    bool ready;
    bool met_duplicates; /* at some commit of its build */
} ModelIndex;

typedef struct ModelPin {
    bool exists;
    CommitId view;
} ModelPin;

typedef struct ModelLease {
    LeaseId id; /* 0: there is none */
    Millis ttl_ms;
} ModelLease;

/* What a record may change without a commit. */
typedef struct Unversioned {
    Format format;
    CommitId compacted;
    Millis deadlines_ms[MODEL_LEASES]; /* by the places of the leases */
} Unversioned;

typedef struct State {
    CommitId commit;
    Moment moment;
    const Cell **cells; /* by key number: its newest version or tombstone, or NULL */
    ModelIndex indexes[MODEL_INDEXES];
    ModelPin pins[MODEL_PINS];
    ModelLease leases[MODEL_LEASES];
    bool has_digest; /* the first that an engine gave */
    uint8_t digest[DIGEST_BYTES];
} State;

typedef struct Model {
    uint64_t seed;
    size_t key_count;
    Bytes *keys;   /* ascending */
    State *states; /* by commit id. Other threads may read those that are published */
    size_t state_capacity;
    CommitId newest; /* staged, like the next two */
    CommitId horizon;
    Unversioned unversioned;
    Moment now;
    Buffer blocks; /* pointers to all that model_allocate gave */
} Model;

/* What a proposal may come to. The two sets have a bit for each Status. */
typedef struct Outcome {
    unsigned faults;   /* with any of these it must be refused */
    unsigned excuses;  /* with these it may be */
    const char *cause; /* of the refusal, if it has one */
    bool changes;      /* it needs a commit id */
    State *state;      /* after it, if it is accepted */
    CommitId horizon;
    Unversioned unversioned;
    Bytes results; /* the sums of its adds, one after another */
    Bytes taken;   /* a txn's booleans, one after another */
    size_t lease;  /* the place of the one that it is about */
} Outcome;

Model *model_create(uint64_t seed, size_t key_count, size_t commits_max);
void model_destroy(Model *model);
_Noreturn void model_fail(const Model *model, const char *condition, const char *file, int line);

/* Zeroed, or copied, and kept as long as the model. */
void *model_allocate(Model *model, size_t size);
Bytes model_keep(Model *model, Bytes bytes);

IndexDefinition model_index_definition(size_t number);
Bytes model_pin_name(size_t number);
bool cell_is_live(const Cell *cell);
bool cell_in_index_range(const Cell *cell, const IndexRange *range);
size_t model_index_number(Bytes name);
size_t model_key_number(const Model *model, Bytes key);
/* Its place, or MODEL_LEASES. An id of 0 finds a free place. */
size_t state_find_lease(const State *state, LeaseId id);
Millis state_next_deadline(const State *state, const Unversioned *unversioned);
bool state_has_duplicates(const Model *model, const State *state, size_t index);

/* A copy of the newest state, as the next commit. It counts once `newest` is raised to it. */
State *model_next_state(Model *model);
void model_put(Model *model, State *state, size_t key, Bytes value, LeaseId lease);
void model_erase(Model *model, State *state, size_t key);
/* Deletes the lease at that place, and its keys. */
void model_end_lease(Model *model, State *state, size_t place);
/* For every kind but a chore, whose effect is the engine's to choose. */
Outcome model_decide(Model *model, const Proposal *proposal);

/* model_txn.c */
/* A PlainValue. What is neither a string nor bytes stays encoded. */
Bytes model_plain(Bytes value, size_t bytes, Buffer *scratch);
bool state_passes(const Model *model, const State *state, const Compare *compare);
void model_decide_txn(Model *model, const Txn *txn, Outcome *outcome);
void model_decide_compact(const Model *model, CommitId revision, Outcome *outcome);

/* model_random.c */
/* Drawn from that state, so that it often holds there. */
Compare random_compare(const Model *model, const State *state, Dice *dice);
KeyRange random_range(const Model *model, Dice *dice);
/* Its bounds are in static memory. */
IndexRange random_index_range(size_t index, Dice *dice);
Proposal random_proposal(Model *model, Dice *dice);
/* Puts a document under each key. */
Proposal random_load(Model *model, Dice *dice);

/* model_reads.c: these compare an open view with the state of its commit. */
void check_some_reads(const Model *model, View *view, Dice *dice);
/* The view is patient. */
void check_all_reads(const Model *model, View *view, Dice *dice);
/* The writer's thread only. */
void check_digest(Model *model, View *view);
