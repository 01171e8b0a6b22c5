/* Gives the heap's free pages back to the system once a crowd of clients has come and gone. Their
 * buffers are freed by then, but the allocator would keep the pages. Core thread only. */
#pragma once

#include "wal/base/base.h"

typedef struct Trimmer Trimmer;

Trimmer *trimmer_start(void);
/* Once a second, with the number of connections that have ever ended. */
void trimmer_sweep(Trimmer *trimmer, uint64_t connections_ended);
void trimmer_stop(Trimmer *trimmer);
