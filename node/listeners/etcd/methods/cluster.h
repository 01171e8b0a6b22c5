/* The methods that are about the cluster and not its keys: the services Cluster, Maintenance and
 * Auth, and gRPC's health. */
#pragma once

#include "node/listeners/etcd/rpc/rpc.h"

/* cluster_members.c */
extern const Method METHOD_MEMBER_LIST;
extern const Method METHOD_MOVE_LEADER;

/* cluster_status.c */
extern const Method METHOD_STATUS;
extern const Method METHOD_ALARM;
extern const Method METHOD_DEFRAGMENT;

/* cluster_hash.c */
extern const Method METHOD_HASH_KV;

/* cluster_snapshot.c */
extern const Method METHOD_SNAPSHOT;

/* cluster_auth.c */
extern const Method METHOD_AUTHENTICATE;

/* cluster_health.c */
extern const Method METHOD_HEALTH_CHECK;
extern const Method METHOD_HEALTH_WATCH;
