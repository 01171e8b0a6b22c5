/* The check that no two keys share a value in a unique index. It looks at a commit's end state, so
 * a transaction may swap two values. */
#pragma once

#include "engine/propose/proposer.h"

typedef struct UniqueCheck {
    Proposer *proposer;
    size_t place; /* in the write set */

    /* The keys that have been found to hold the value of the entry at `place`. */
    size_t holder_count;
    Buffer named; /* those that the author may reach, encoded */
    size_t named_count;

    /* Room for work. */
    Bounds bounds;
    Buffer sort_key;
} UniqueCheck;

void unique_init(UniqueCheck *check, Proposer *proposer);
void unique_free(UniqueCheck *check);

/* Once the change is settled. */
void unique_begin(UniqueCheck *check);
/* True once every entry has passed. False if the budget ran out or the proposal is refused. */
bool unique_work(UniqueCheck *check);
