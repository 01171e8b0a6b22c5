/* Small blocks that this thread has freed, kept for its next requests. A turn allocates for a whole
 * batch of requests before it frees any, and malloc's own cache holds only seven of a size.
 *
 * The blocks are malloc's, so realloc and free take them too. */
#pragma once

#include "wal/base/base.h"

__attribute__((returns_nonnull)) void *spares_take(size_t size);
/* Any block of malloc's, or NULL. */
void spares_give(void *block);
/* Frees all that this thread keeps. */
void spares_release(void);
