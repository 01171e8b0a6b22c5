/* Allocation that cannot fail: every size is bounded before it gets here, so running out of memory
 * ends the process. Release with free(). */
#pragma once

#include "wal/base/base.h"

#include <stdlib.h>

#define NEW(type) ((type *)memory_zeroed(1, sizeof(type)))

__attribute__((returns_nonnull)) void *memory_allocate(size_t size);
__attribute__((returns_nonnull)) void *memory_zeroed(size_t count, size_t size);
__attribute__((returns_nonnull)) void *memory_resize(void *memory, size_t count, size_t size);
__attribute__((returns_nonnull)) char *memory_copy_string(const char *string);
