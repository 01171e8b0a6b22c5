/* What the defaults of settings depend on. */
#pragma once

#include <stdint.h>

/* The machine's memory, or the limit of the process's control group if that is lower. */
uint64_t machine_memory_bytes(void);
