/* What the two sides of a checkpoint's transfer agree on.
 *
 * The leader numbers its transfers. A PEER_CHUNK holds bytes of the file, or none to ask for a
 * reply. A PEER_CHUNK_REPLY has as its offset how much the follower has written, and size 0 once
 * the follower has ended the transfer. */
#pragma once

#include "wal/base/bounds.h"

#define CHUNK_BYTES_MAX MIB
/* This many may be sent and not yet written. */
#define CHUNK_WINDOW 4
/* In election timeouts: either side gives up after this long a silence. */
#define CHUNK_PATIENCE 10
