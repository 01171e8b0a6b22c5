/* Proposals on indexes. They only begin or end one: chores make and clear its entries. */
#pragma once

#include "engine/propose/proposer.h"

void propose_index_create(Proposer *proposer, const IndexDefinition *definition);
void propose_index_drop(Proposer *proposer, Bytes name);

/* After a slice of the index's build was refused and undone: replaces that refusal with a commit
 * that marks the index as failed, and keeps the refusal for whoever awaits the build. */
void propose_index_failure(Proposer *proposer, Bytes name);
