/* Renewing a lease before it runs out, whichever nodes are silent. */
#pragma once

#include "node/client/support.h"

/* On success the lease lasts at least its TTL from *asked_at_ms, which may be declined. */
MUST_USE TideStatus lease_renew(TideClient *client, uint64_t lease, Millis ttl_ms,
                                Millis *asked_at_ms);
