/* Recovery fills the heap in one go, and spends half its time on page faults unless the pages are
 * huge. Later a huge fault would hold up a commit, so they are asked for only in between these two
 * calls. Main thread. */
#pragma once

#include "wal/disk.h"

/* Expects about as many bytes as the directory holds, and `bytes_max` at most. False if that is too
 * little to bother; there is then nothing to end. */
bool heap_begin_loading(Disk *disk, uint64_t bytes_max);
void heap_end_loading(void);
