/* The watchers of one stream: their ids, the bounds on them, and whose turn it is to read. */
#pragma once

#include "node/listeners/etcd/methods/batch.h"
#include "node/listeners/etcd/methods/hub.h"

typedef struct Watcher {
    int64_t id;
    Interest interest;
    CommitId start;    /* as asked for; 0 for after its creation */
    CommitId position; /* it has been sent every event up to here */
    bool is_behind;    /* it started in the past, or its last read stopped short of the view */
    bool wants_progress;
    bool had_events; /* in this interval of progress */
    bool owed_progress;

    /* The rest is for watchers.c. */
    List membership; /* of `live`, or of `ended` */
    List turn;       /* of `due` or `held` */
    List early;
    bool armed;
    Trigger trigger;
    uint8_t bounds[];
} Watcher;

typedef struct Watchers {
    Rpc *rpc;
    Subscriber subscriber;
    void *by_id; /* a tree of tsearch */
    size_t count;
    int64_t next_id;
    List live;
    List ended; /* they keep their ids until the client cancels them */
    List due;   /* they may have events, and read in this order */
    List held;  /* the same, but only above the ceiling */
    List early; /* they have started in the future, which may have come since */
} Watchers;

/* It belongs to no stream yet. free() it unless watchers_add takes it. */
Watcher *watcher_create(const Etcd__WatchCreateRequest *request);

void watchers_init(Watchers *watchers, Rpc *rpc);
void watchers_free(Watchers *watchers);

/* Chooses its id if that is 0, and makes it due. Returns NULL, or why it is refused. */
const char *watchers_add(Watchers *watchers, Watcher *watcher, CommitId newest);
/* It reads no more. */
void watchers_end(Watchers *watchers, Watcher *watcher);
/* Frees the watcher. False if there is none. */
bool watchers_remove(Watchers *watchers, int64_t id);

/* The next that may have events up to the ceiling, or NULL. A read and watchers_finish_turn or
 * watchers_end follow, and meanwhile no call here but watchers_end_interval. */
Watcher *watchers_take_turn(Watchers *watchers, CommitId ceiling);
/* After its position and `is_behind` have been set. One that is behind is due again. */
void watchers_finish_turn(Watchers *watchers, Watcher *watcher);
/* Before a higher ceiling. */
void watchers_lift_ceiling(Watchers *watchers);

/* Whether there are live watchers, and all start at or below the node's newest commit. */
bool watchers_have_started(Watchers *watchers, CommitId newest);
/* Those that want progress and have had no events in this interval are owed it, and due. */
void watchers_end_interval(Watchers *watchers);
