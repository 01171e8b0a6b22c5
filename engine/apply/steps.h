/* What each step of a record does to the data. */
#pragma once

#include "engine/apply/settle.h"

typedef struct Stepper {
    Change *change;
    Settler *settler; /* makes the entries of an index that is being built */

    /* The slice of a build or a clearing that is in progress. */
    uint64_t taken;    /* the live keys that it has met */
    Buffer next_slice; /* where the one after it starts; empty unless it has met one too many */

    /* Room for work. */
    Bounds bounds;
    Buffer value;
} Stepper;

void steps_init(Stepper *stepper, Change *change, Settler *settler);
void steps_free(Stepper *stepper);

/* False if the budget ran out: call again with the same step. Only STEP_BUILD and STEP_CLEAR can
 * fail the change. */
bool steps_apply(Stepper *stepper, const Step *step);
