/* A connection's reads of single keys, which go together. The linearizable ones share a barrier, so
 * the core thread sees one request for many. Then their keys are fetched side by side. */
#pragma once

#include "node/listeners/etcd/rpc/ask.h"

typedef struct Get {
    Ask ask;

    /* The rest is for this folder. */
    const Operation *read;
    Bytes key;
} Get;

/* As ask_read, at the node's newest view. The key stays in place. */
void ask_get(Get *get, Rpc *rpc, const Operation *read, Bytes key, bool linearizable,
             AskDone *done);
