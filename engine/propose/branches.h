/* Checking a Txn on the staged data, in etcd's order: find its path, check each operation on that,
 * and only then apply them. Its record is a commit of puts and deletes like any other. */
#pragma once

#include "engine/apply/steps.h"
#include "engine/propose/path.h"
#include "engine/propose/proposer.h"

typedef enum BranchesPhase {
    BRANCHES_PATH,
    BRANCHES_CHECKS,
    BRANCHES_WRITES,
    BRANCHES_CHECKED,
} BranchesPhase;

typedef struct BranchesCheck {
    Proposer *proposer;
    Stepper *stepper;
    Path path;
    BranchesPhase phase;
    size_t place;  /* among the path's operations */
    Step step;     /* made of the one at `place` */
    bool stepping; /* `step` is partly applied */
} BranchesCheck;

void branches_check_init(BranchesCheck *check, Proposer *proposer, Stepper *stepper);
void branches_check_free(BranchesCheck *check);

void branches_check_begin(BranchesCheck *check, const Txn *txn, PlainValue plain);
/* True once the record is closed: a commit whose steps are applied but not settled, or a mere
 * answer if no key changed. False if the budget ran out or the proposal is refused. */
bool branches_check_work(BranchesCheck *check);
