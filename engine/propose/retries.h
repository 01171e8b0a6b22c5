/* A proposal that its session has sent before takes effect once. */
#pragma once

#include "engine/propose/proposer.h"

/* False if the attempt is new, and the table of sessions has room for it. Otherwise this has given
 * the answer, which needs no record, and `*status` is that answer's. */
bool propose_answer_retry(Proposer *proposer, Status *status);
