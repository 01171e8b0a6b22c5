/* The methods of the KV service. */
#pragma once

#include "node/listeners/etcd/rpc/rpc.h"

/* kv_range.c */
extern const Method METHOD_RANGE;
extern const Method METHOD_RANGE_STREAM;

/* kv_txn.c */
extern const Method METHOD_PUT;
extern const Method METHOD_DELETE_RANGE;
extern const Method METHOD_TXN;

/* kv_compact.c */
extern const Method METHOD_COMPACT;
