/* From a TxnRequest to the engine's Txn, with every check that needs no data. */
#pragma once

#include "node/listeners/etcd/methods/keys.h"

typedef struct Plan {
    Txn txn;           /* it has the request's shape, and points into it */
    bool writes;       /* on some path */
    bool reads;        /* likewise: its response tells of keys */
    bool serializable; /* it has operations, and each is a Range that says so */
} Plan;

/* Checks both branches, and nested ones. The plan lies in the arena. */
const Failure *txn_plan(const Etcd__TxnRequest *request, size_t ops_max, Arena *arena, Plan *plan);
