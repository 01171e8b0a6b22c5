/* Proposals on named pins, which are replicated and hold back the horizon. The pins that a node's
 * own readers take are in view.h. */
#pragma once

#include "engine/propose/proposer.h"

/* `view` is NULL for the newest. A name that exists is confirmed, unless it pins another view. */
void propose_pin_create(Proposer *proposer, Bytes name, const CommitId *view);
void propose_pin_drop(Proposer *proposer, Bytes name);
