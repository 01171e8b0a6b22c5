/* A Txn as the bytes of the field `txn`, which is also how a follower forwards it. */
#pragma once

#include "engine/txn.h"
#include "node/api/request.h"

/* Appends. The txn keeps to what engine/txn.h says of depth. */
void txn_pack(Buffer *out, const Txn *txn);

/* Takes unchecked bytes, and holds them against the limits. The txn points into them and into the
 * request's memory. */
MUST_USE Status txn_unpack(Request *request, Bytes packed, Txn *txn, Error *error);
