/* A write that takes effect once. It is held through an election and sent again, so a client sees a
 * failure only if the cluster stays without a leader. */
#pragma once

#include "node/listeners/etcd/rpc/ask.h"

typedef struct WriteAsk {
    Ask ask; /* what `done` is given */

    /* The rest is for this folder. */
    AskDone *done;
    const char *name;
    Buffer kept; /* the fields, and then the reply while the node catches up with it */
    OpenAttempt attempt;
    Millis give_up_ms;
    unsigned attempts;
    bool in_doubt; /* an earlier attempt may have taken effect */
} WriteAsk;

/* As ask_operation, with a name that is static. On success, this node has published the reply's
 * `commit` when `done` runs, so what the client does next here sees it. */
void ask_write(WriteAsk *write, Rpc *rpc, const char *name, Bytes fields, AskDone *done);

/* A number of the reply, or 0. */
uint64_t reply_number(Bytes reply, const char *name);
