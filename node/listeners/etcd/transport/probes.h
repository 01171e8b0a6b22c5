/* etcd's /health, /livez and /readyz. They need no token. */
#pragma once

#include "node/listeners/etcd/rpc/rpc.h"
#include "node/listeners/etcd/transport/exchange.h"

typedef struct ProbePlan {
    unsigned checks; /* a bit for each */
    bool in_json;
    bool verbose;
} ProbePlan;

/* False if the path is no probe's. The query is empty, or starts with its "?". */
bool probe_plan(Bytes path, Bytes query, ProbePlan *plan);
/* The RPC responds by itself, and takes no message. The caller closes it. */
Rpc *probe_open(Client *client, ProbePlan plan, const RpcOptions *options,
                const Responder *responder, void *context);
