/* Reading, from any thread, with no lock and no shared write.
 *
 * An open view is an RCU section: it keeps memory alive, must be short, and is closed by the
 * thread that opened it. A pin keeps a commit readable for as long as it is held. */
#pragma once

#include "engine/engine.h"
#include "engine/txn.h"

#include <stdatomic.h>

CommitId engine_published(const Engine *engine);
CommitId engine_horizon(const Engine *engine);

/* In place of a commit id: whichever is the published one. */
#define VIEW_NEWEST UINT64_MAX

typedef struct Pin Pin;

/* STATUS_SNAPSHOT_TOO_OLD below the horizon; STATUS_NOT_CAUGHT_UP above the published commit;
 * STATUS_UNAVAILABLE once the engine is retired. */
MUST_USE Status pin_take(Engine *engine, CommitId commit, Pin **pin, Error *error);
/* Another hold on the same view, even below the horizon. Each hold is released once. */
Pin *pin_retain(Pin *pin);
void pin_release(Pin *pin);
CommitId pin_commit(const Pin *pin);
/* UINT64_MAX if there is none. Images do not count. */
CommitId engine_oldest_pin(Engine *engine);
/* Refuses new pins from now on. True once none is held and no image is open. */
bool engine_retire(Engine *engine);

typedef struct View {
    Engine *engine;
    CommitId commit;
    CommitId horizon; /* when it was opened; never above `commit` */
    size_t steps_left;
    bool patient;
    Pin *hold; /* keeps a patient view's horizon */
    /* May be set after opening. Once it is true, a patient scan or digest gives WALK_TOO_LONG. */
    const atomic_bool *halted;
} View;

/* Fails as pin_take does, but works on a retired engine. The view's walks share a budget of a
 * millisecond or two. */
MUST_USE Status view_open(Engine *engine, CommitId commit, View *view, Error *error);
/* An impatient view is as above, and stays whole if the pin is released meanwhile. A patient one
 * has no budget: its walks leave the RCU section now and then, so the pin must outlive it, and
 * what a visitor is given is valid only during that visit. */
void view_open_pinned(const Pin *pin, bool patient, View *view);
void view_close(View *view);

/* Its bytes are valid until the view closes. */
typedef struct Entry {
    Bytes key;
    Bytes value;
    CommitId commit;
    CommitId created;
    uint64_t version;
    LeaseId lease;
    bool deleted; /* only in history and changes; then only `key` and `commit` are set */
} Entry;

bool view_get(View *view, Bytes key, Entry *entry);
/* The same at an earlier commit, which is not below the view's horizon. */
bool view_get_at(View *view, CommitId commit, Bytes key, Entry *entry);

typedef enum Walk {
    WALK_ENDED,
    WALK_STOPPED,  /* by the visitor */
    WALK_TOO_LONG, /* the budget ran out: start again with a patient view */
} Walk;

/* Returns false to stop. `position` names the entry's place in this walk, alike on every node. */
typedef bool (*EntryVisitor)(void *context, const Entry *entry, Bytes position);

typedef struct WalkOptions {
    bool reverse;
    Bytes after; /* go on past this position, which may be any bytes at all; empty: at the start */
    EntryVisitor visit;
    void *context;
} WalkOptions;

Walk view_scan(View *view, KeyRange range, const WalkOptions *options);
/* As view_get_at. A visitor's own reads of the view see that commit too. */
Walk view_scan_at(View *view, CommitId commit, KeyRange range, const WalkOptions *options);
/* By field value, then key. STATUS_NOT_FOUND unless the index is ready at this view. */
MUST_USE Status view_query(View *view, const IndexRange *range, const WalkOptions *options,
                           Walk *walk, Error *error);
/* A key's versions, newest first, from the view down to the last that `horizon` can see. How far
 * a sweep has come makes no difference. */
Walk view_history(View *view, Bytes key, const WalkOptions *options);
/* What the commits above `after`, up to the view, did to keys in the range: in commit order, each
 * key once in a commit. `after` is not below `horizon`: check that for each view opened, the
 * patient one of a second try too. */
Walk view_changes(View *view, CommitId after, KeyRange range, const WalkOptions *options);

/* False if that takes too long for this view, as with WALK_TOO_LONG. */
MUST_USE bool view_compare(View *view, const Compare *compare, PlainValue plain, bool *holds);

/* The published compaction mark, or the view's commit if that is lower; 0 before the first. */
CommitId view_compacted(const View *view);

/* By id. `owner` is the id of the token with prefixes that owns the lease, or 0. */
Walk view_each_lease(View *view, bool (*visit)(void *context, LeaseId id, uint64_t owner),
                     void *context);
/* In the order of keys. A lease that does not exist has none. */
Walk view_each_leased_key(View *view, LeaseId lease, bool (*visit)(void *context, Bytes key),
                          void *context);

#define DIGEST_BYTES 16

/* Of everything visible: entries, indexes, leases and named pins. */
Walk view_digest(View *view, uint8_t digest[DIGEST_BYTES]);

typedef struct CommitInfo {
    Millis wall_ms;
    uint64_t writes; /* user keys changed */
    bool is_empty;   /* it changed nothing else either; known only above the horizon */
} CommitInfo;

/* False unless the commit is from `horizon` (and 1) up to the view. Constant time. */
bool view_commit_info(View *view, CommitId commit, CommitInfo *info);

typedef enum IndexState {
    INDEX_BUILDING,
    INDEX_READY,
    INDEX_FAILED, /* remembered for whoever awaits the build; its name is free */
} IndexState;

typedef struct IndexInfo {
    IndexDefinition definition;
    CommitId id;
    IndexState state;
    CommitId ready; /* the commit that completed it */
    Bytes failure;  /* the encoded error reply, with the offending keys */
} IndexInfo;

typedef struct NamedPin {
    Bytes name;
    CommitId view;
} NamedPin;

#define INDEXES_MAX 128
#define NAMED_PINS_MAX 1024

bool view_index(View *view, Bytes name, IndexInfo *info);
bool view_named_pin(View *view, Bytes name, NamedPin *pin);
/* By name. Failed indexes are left out. Few are live, but the dropped ones cost steps too. */
Walk view_each_index(View *view, void (*visit)(void *context, const IndexInfo *info),
                     void *context);
Walk view_each_named_pin(View *view, void (*visit)(void *context, const NamedPin *pin),
                         void *context);
