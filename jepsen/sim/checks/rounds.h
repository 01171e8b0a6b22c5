/* Checks the leader's half of a ReadIndex from its messages alone. A stale read would show the same
 * bug, but only if a deposed leader and one of its followers were both left behind just then. */
#pragma once

#include "jepsen/sim/machine/parcel.h"

typedef struct Asker {
    uint64_t run;
    Buffer asked_us; /* of Micros, by ticket: when it was first sent */
} Asker;

/* All zeros at first. */
typedef struct Rounds {
    Asker askers[MACHINES_MAX];
    Micros replied_us[MACHINES_MAX][MACHINES_MAX]; /* to an append: by follower, then leader */
} Rounds;

void rounds_note_message(Rounds *rounds, const Parcel *parcel);
void rounds_free(Rounds *rounds);
