/* What a node asks of the operating system. */
#pragma once

#include "wal/base/base.h"

#include <pthread.h>

Millis process_monotonic_ms(void);
uint64_t process_monotonic_us(void);
Millis process_wall_ms(void);
uint64_t process_random(void);

/* Raises the limit on open files as far as is allowed, and returns it. */
uint64_t process_raise_file_limit(void);

/* The name has at most 15 characters. */
pthread_t process_start_thread(const char *name, void *(*run)(void *), void *argument);
