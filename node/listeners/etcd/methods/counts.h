/* How many keys a range has at a commit. Each page of a list carries the count of all that remains,
 * so counting anew would make paging quadratic.
 *
 * The last counts of large ranges are kept. A range that lies within one of them and shares an end
 * with it costs only the keys left out and the commits since. Any thread. */
#pragma once

#include "engine/view.h"

typedef struct Counts Counts;

Counts *counts_create(void);
void counts_destroy(Counts *counts);

/* The commit is from the view's horizon up to its own. False if it takes too long for this view. */
MUST_USE bool counts_find(Counts *counts, View *view, CommitId commit, KeyRange range,
                          uint64_t *count);
