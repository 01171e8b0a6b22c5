/* Moves the model on by the committed log, and holds each record against what was asked for. */
#pragma once

#include "jepsen/sim/model/errands.h"
#include "jepsen/sim/model/model.h"

/* Takes the next committed record, and fails if no client's errand or due upkeep explains it. The
 * errand is given its outcome. */
void records_apply(Model *model, const Errands *errands, LogIndex index, Bytes encoded);
