/* The methods of the Lease service. */
#pragma once

#include "node/listeners/etcd/rpc/write.h"

#define SECOND_MS 1000

/* lease.c */
extern const Method METHOD_LEASE_GRANT;
extern const Method METHOD_LEASE_REVOKE;

/* An operation whose only field is the lease. The id is not 0. */
void lease_ask(WriteAsk *write, Rpc *rpc, const char *name, int64_t id, AskDone *done);
/* Rounded up: the native API grants parts of a second, and 0 would say that the lease is gone. */
int64_t lease_granted_seconds(Bytes reply);
void lease_send(Rpc *rpc, CommitId revision, int64_t id, int64_t ttl_seconds);

/* lease_keep_alive.c */
extern const Method METHOD_LEASE_KEEP_ALIVE;

/* lease_listing.c */
extern const Method METHOD_LEASE_TIME_TO_LIVE;
extern const Method METHOD_LEASE_LEASES;
