/* A cursor is the hexadecimal form of: a format byte, a commit id (u64), a position in a walk. */
#pragma once

#include "node/api/request.h"

/* Packs the field `cursor`. */
void cursor_pack(Buffer *reply, CommitId commit, Bytes position);

/* Fills in the request's `cursor_view` and `cursor_position`, if it has a cursor. */
MUST_USE Status cursor_parse(Request *request, Error *error);

/* Packs bytes as a string of hexadecimal digits. */
void pack_hexadecimal(Buffer *out, Bytes bytes);
