/* Going through the keys of a space at a view, within the view's budget. */
#pragma once

#include "engine/chain.h"

/* What one RCU section may do. A step is one key, or one kilobyte of a value. */
#define VIEW_STEPS 16384

/* Is given a key and its live version. Returns false to stop. */
typedef bool (*VersionVisitor)(void *context, Bytes key, const Version *version);

typedef struct SpaceWalk {
    Space space;
    KeyRange range;
    bool reverse;
    Bytes after; /* a key to go on past; empty: at the start */
    VersionVisitor visit;
    void *context;
} SpaceWalk;

Walk walk_space(View *view, const SpaceWalk *walk);

/* Takes a step, and the version's bytes if there is one, off the view's budget. */
void walk_spend(View *view, const Version *version);
/* False if the budget is spent. A patient view then leaves its RCU section and gets a new budget,
 * so only what its pins keep may be held across this call. */
bool walk_may_go_on(View *view);
