/* Reads the node's files for rot, a slice at a time. */
#pragma once

#include "node/replica/cluster/verdict.h"
#include "wal/scrub.h"

typedef struct Scrubber {
    Context *context;
    Store *store;
    Verdict *verdict;

    Task reading;
    Scrub scrub;
    bool passing;
    uint64_t passes;
    uint64_t wanted; /* there is no pause until this many have ended */
    Millis ended_ms; /* the latest slice */
    bool damaged;    /* until that is taken */
} Scrubber;

void scrubber_init(Scrubber *scrubber, Context *context, Store *store, Verdict *verdict);
void scrubber_tick(Scrubber *scrubber);

/* Asks for a whole pass with no pauses. Returns a ticket for scrubber_has_passed. */
uint64_t scrubber_hurry(Scrubber *scrubber);
/* True of ticket 0 too. */
bool scrubber_has_passed(const Scrubber *scrubber, uint64_t ticket);

/* True once, when it has found damage. The node stops in a moment. */
bool scrubber_take_damage(Scrubber *scrubber);
