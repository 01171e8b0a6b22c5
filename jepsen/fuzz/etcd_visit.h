/* One connection to etcd's API of a new node: the real stream, dispatcher and methods, on a rig and
 * a socket in memory. */
#pragma once

#include "wal/base/bytes.h"

/* Each of the reads, which are packed as bins, brings the node those bytes. The node gets time for
 * them, and then the client leaves. Asserts that it leaves nothing behind. */
void etcd_visit(Bytes reads);
