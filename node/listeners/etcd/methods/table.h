/* The methods that the listener serves, by gRPC's path and by the gateway's. */
#pragma once

#include "node/listeners/etcd/rpc/rpc.h"

/* "/etcdserverpb.KV/Range". NULL, with the failure to answer, if it is not served. */
const Method *method_for_grpc(Bytes path, const Failure **failure);
/* "kv/range", after "/v3/". The same, but a route that etcd lacks too leaves the failure NULL. */
const Method *method_for_gateway(Bytes route, const Failure **failure);

/* What the methods keep in `shared`. These belong to the core thread, and follow ListenerKind. */
void methods_start(Shared *shared);
void methods_stop(Shared *shared);
void methods_destroy(Shared *shared);
