/* The node's `status`, from which several methods answer. */
#pragma once

#include "node/listeners/etcd/rpc/ask.h"

/* It is a promise: from this version on, Kubernetes relies on progress replies. */
#define ETCD_VERSION "3.5.13"
#define ETCD_CLUSTER_VERSION "3.5.0"

/* The status is borrowed. */
typedef void StatusDone(Rpc *rpc, Bytes status);

/* Starts as zeros. */
typedef struct StatusAsk {
    Ask ask; /* its owner may use it first */
    StatusDone *done;
    bool awaited_first_commit;
} StatusAsk;

/* With the RPC's token. A failure ends the RPC. */
void status_ask(StatusAsk *asking, Rpc *rpc, StatusDone *done);

/* Whether this node would refuse to add data if it led. */
bool status_is_at_quota(Bytes status);
bool status_is_learner(Bytes status);
/* Their maps, one after another. */
Bytes status_members(Bytes status);
