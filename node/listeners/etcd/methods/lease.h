/* The methods of the Lease service. */
#pragma once

#include "node/listeners/etcd/rpc/rpc.h"

extern const Method METHOD_LEASE_GRANT;
extern const Method METHOD_LEASE_REVOKE;
extern const Method METHOD_LEASE_KEEP_ALIVE;
extern const Method METHOD_LEASE_TIME_TO_LIVE;
extern const Method METHOD_LEASE_LEASES;
