/* Checking a transaction on the staged data: its conditions, then its reads, then its writes. Each
 * write is applied as soon as it has become a step, because the next may build on it. */
#pragma once

#include "engine/apply/steps.h"
#include "engine/propose/proposer.h"

typedef enum TransactionPhase {
    TRANSACTION_CONDITIONS,
    TRANSACTION_READS,
    TRANSACTION_WRITES,
    TRANSACTION_CHECKED,
} TransactionPhase;

typedef struct TransactionCheck {
    Proposer *proposer;
    Stepper *stepper;
    const Transaction *transaction;
    TransactionPhase phase;
    size_t place;   /* in the list that the phase goes through */
    Step step;      /* made of the write at `place` */
    bool stepping;  /* `step` is partly applied */
    Buffer results; /* of the adds so far, encoded */
    size_t result_count;
    Bounds bounds; /* room for work */
} TransactionCheck;

void transaction_check_init(TransactionCheck *check, Proposer *proposer, Stepper *stepper);
void transaction_check_free(TransactionCheck *check);

/* Refuses the proposal at once if its snapshot is out of reach. */
void transaction_check_begin(TransactionCheck *check, const Transaction *transaction);
/* True once the record is closed: a commit whose steps are applied but not settled, or a mere
 * answer if there were no writes. False if the budget ran out or the proposal is refused. */
bool transaction_check_work(TransactionCheck *check);
