/* Reading a watcher's next events, as far as they fit one response. */
#pragma once

#include "node/listeners/etcd/rpc/ask.h"
#include "node/listeners/etcd/rpc/response.h"

#define NO_CEILING UINT64_MAX

/* What a watcher has asked for. */
typedef struct Interest {
    KeyRange range;
    bool is_one_key;
    bool puts;
    bool deletes;
    bool previous;
    bool fragments;
    /* The mark, if it started there. Kubernetes expects its events to have no previous value. */
    CommitId compacted;
} Interest;

/* Starts as zeros. */
typedef struct Batch {
    Ask ask;

    /* The caller sets these. */
    const Interest *interest;
    CommitId after;
    CommitId ceiling;
    bool is_behind; /* only then can the compaction mark overtake it */

    /* A read sets these. */
    CommitId view;
    CommitId floor; /* as keys_floor */
    CommitId mark;
    bool overtaken;    /* it needs what is below the floor, and the rest is not set */
    Response response; /* a WatchResponse of nothing but events */
    CommitId last;     /* the last event's revision, or 0 */
    CommitId through;  /* no event up to here is left; it may be above the ceiling */
    /* Unless this is empty, the response is a fragment of revision `last`, and the next read goes
     * on from here. Clear it to give that up. */
    Buffer place;
} Batch;

/* At the node's newest view. The client's token must reach the range. */
void batch_read(Batch *batch, Rpc *rpc, AskDone *done);
void batch_free(Batch *batch, const Rpc *rpc);
