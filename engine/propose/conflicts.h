/* First committer wins: a transaction with a snapshot is refused if a later commit has changed
 * what it read or what it writes. Every function here is only for such a transaction. */
#pragma once

#include "engine/propose/proposer.h"

/* Whether no other commit above the snapshot wrote the key, which may be NULL. If one did, the
 * proposal is refused. */
bool conflicts_check_key(Proposer *proposer, const TreeKey *key);
/* Refuses the proposal if what was read has changed. False if the budget ran out. `bounds` is room
 * for work. */
bool conflicts_check_read(Proposer *proposer, const Read *read, Bounds *bounds);
