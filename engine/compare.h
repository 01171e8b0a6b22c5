/* Whether a compare holds, for a leader's check and for a view alike. Each finds the keys itself.
 */
#pragma once

#include "engine/chain.h"

/* Starts as {compare, plain, scratch}. */
typedef struct Comparing {
    const Compare *compare;
    PlainValue plain;
    Buffer *scratch;
    bool met_key;
    bool failed;
} Comparing;

/* Takes the version of a selected key, and passes over one that is not live. False once no further
 * key can change the outcome. */
bool comparing_take(Comparing *comparing, const Version *version);
/* After the last key. */
bool comparing_holds(const Comparing *comparing);
