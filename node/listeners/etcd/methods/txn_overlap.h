#pragma once

#include "engine/txn.h"

/* Whether some path through the txn puts a key twice, or puts and deletes it. */
bool txn_overlaps(const Txn *txn);
