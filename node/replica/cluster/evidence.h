/* What hellos and Raft's messages carry to show that a disk has gone back to an earlier state, as
 * when a snapshot of a machine is restored.
 *
 * Raft trusts each node to remember its votes and what it acknowledged. A node that has forgotten
 * cannot tell, so the others tell it what they know. */
#pragma once

#include "engine/engine.h"
#include "node/replica/cluster/leadership.h"

/* For a message to that node, which may be NULL. */
Evidence evidence_for(const Leadership *leadership, const Engine *engine, const Contact *to);
/* Tells Raft what is committed, and whether the leader has another history than this node. */
void evidence_weigh(const Evidence *evidence, bool from_leader, Raft *raft, const Engine *engine);
