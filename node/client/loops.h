/* The threads that read the replies of a process's clients. The first few clients have one each,
 * and further ones share them. A forked child starts with none. Any thread may call these. */
#pragma once

#include "node/client/tidemark.h"
#include "replication/net/network.h"

/* Fills in a network of one loop, with a resolver of its own: a new client takes over no old
 * answer, which might lead to another cluster. */
MUST_USE TideStatus loops_join(Network *network);
/* Also takes a network of zeros. Once its links have closed. */
void loops_leave(Network *network);
