/* The clock and the threads of the network layer. */
#pragma once

#include "wal/base/base.h"

#include <pthread.h>

Millis system_monotonic_ms(void);

/* Starts a thread that takes none of the program's signals. The name has at most 15 characters.
 * Returns 0, or the errno. */
MUST_USE int system_start_thread(const char *name, void *(*run)(void *), void *argument,
                                 pthread_t *thread);
