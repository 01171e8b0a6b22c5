/* A leader's way from a proposal to its record and its answer. This alone knows every kind of
 * proposal, and the order of the phases:
 *
 *   a transaction or a txn   check it and apply its steps -> settle -> unique -> done
 *   any other                check it at once, then apply its steps and settle -> unique -> done
 *
 * A refusal leaves any phase for `undo`, and is then logged as a record of its own. */
#pragma once

#include "engine/apply/applier.h"
#include "engine/propose/branches.h"
#include "engine/propose/transaction.h"
#include "engine/propose/unique.h"

typedef enum DecidePhase {
    DECIDE_DONE,
    DECIDE_TRANSACTION,
    DECIDE_BRANCHES,
    DECIDE_APPLY,
    DECIDE_UNIQUE,
    DECIDE_UNDO,
} DecidePhase;

typedef struct Decider {
    Change *change;
    Applier *applier;
    Proposer proposer;
    TransactionCheck transaction;
    BranchesCheck branches;
    UniqueCheck unique;
    DecidePhase phase;
    Status status;  /* of the answer */
    Bytes building; /* the name of the index, if the proposal is a chore that builds one */
} Decider;

void decider_init(Decider *decider, Change *change, Applier *applier);
void decider_free(Decider *decider);
/* Forgets the last decision, and gives back the memory of a large one. */
void decider_clear(Decider *decider);

/* The change has just begun, with the header that a commit would have. The proposal stays in place
 * until the change ends. */
void decider_begin(Decider *decider, const Proposal *proposal);
/* True once the proposal is decided. False if the budget ran out. */
bool decider_work(Decider *decider);
/* Valid until the decider is next cleared or begun. */
Decision decider_decision(const Decider *decider);
