/* Proposals that keep the cluster in order: the horizon, the time, the format, and chores. */
#pragma once

#include "engine/propose/proposer.h"

/* These three are never refused, and their records have no steps. */
void propose_vacuum(Proposer *proposer, CommitId wished_horizon);
void propose_time(Proposer *proposer);
void propose_format(Proposer *proposer, Format format);

/* Whether a lease has run out, or an index has a slice to build or to clear away. */
bool propose_has_chore(const Keyspace *keyspace, Millis cluster_ms);
/* Makes no record if there is none. For a slice of a build it returns the index's name, which
 * stays in place while the change is undone; otherwise nothing. */
Bytes propose_chore(Proposer *proposer);
