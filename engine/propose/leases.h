/* Proposals on leases. A confined author may use and control only the leases granted to it. */
#pragma once

#include "engine/propose/proposer.h"

void propose_lease_grant(Proposer *proposer, Millis ttl_ms);
void propose_lease_create(Proposer *proposer, LeaseId id, Millis ttl_ms);
void propose_lease_remaining(Proposer *proposer, LeaseId id);
void propose_lease_renew(Proposer *proposer, LeaseId id);
void propose_lease_revoke(Proposer *proposer, LeaseId id);

/* Whether the proposal may put a key on the lease. If not, it is refused. */
bool propose_lease_check_use(Proposer *proposer, LeaseId id);
