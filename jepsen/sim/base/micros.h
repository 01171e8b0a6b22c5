/* Simulated time. */
#pragma once

#include <stdint.h>

typedef uint64_t Micros;

#define MILLISECOND_US ((Micros)1000)
#define SECOND_US (1000 * MILLISECOND_US)
#define FOREVER UINT64_MAX
