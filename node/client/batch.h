/* The parts of a `commit` request. */
#pragma once

#include "node/client/call.h"

/* All zeros is empty. */
struct TideBatch {
    Fields writes;
    Fields reads;
    Fields conditions;
    bool has_snapshot;
    CommitId snapshot;
    Buffer results;
};

/* Frees what the batch holds, and leaves it empty. */
void batch_release(TideBatch *batch);
