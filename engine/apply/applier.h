/* Applying a record: its steps one by one, then what follows from them. Leaders and followers run
 * this same code on the same data. It refuses only what no leader could have logged, and reports
 * that by failing the change. */
#pragma once

#include "engine/apply/steps.h"

typedef enum ApplyPhase {
    APPLY_DONE,
    APPLY_STEPS,
    APPLY_SETTLE,
} ApplyPhase;

typedef struct Applier {
    Change *change;
    Stepper stepper;
    Settler settler;
    ApplyPhase phase;
    Bytes unread; /* the record's further steps */
    Step step;
    bool stepping; /* `step` is partly applied */
} Applier;

void applier_init(Applier *applier, Change *change);
void applier_free(Applier *applier);

/* STATUS_DAMAGED unless a record with this header can come after the staged ones. */
MUST_USE Status applier_check_header(const Database *database, const RecordHeader *header,
                                     Error *error);

/* Starts on what follows the header in the change's record, which stays in place meanwhile. */
void applier_begin(Applier *applier, Bytes steps);
/* Starts after the last step, for a caller that has given each one to `stepper` itself. */
void applier_begin_settling(Applier *applier);
/* True once the record is applied. False if the budget ran out or the change failed. */
bool applier_work(Applier *applier);
