/* A Txn as the bytes of the field `txn`, which is also how a follower forwards it. */
#pragma once

#include "engine/txn.h"

/* Appends. The txn keeps to what engine/txn.h says of depth and of the sizes of keys. */
void txn_pack(Buffer *out, const Txn *txn);
