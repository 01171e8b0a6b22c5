/* Threads that take work from one queue, oldest first. */
#pragma once

#include "wal/base/list.h"

typedef struct Workers Workers;

/* Gets a node that workers_add was given. */
typedef void Work(void *context, List *node);

Workers *workers_start(const char *name, size_t threads, Work *work, void *context);
/* Any thread, the workers' own included. */
void workers_add(Workers *workers, List *node);
/* Waits for the queue to empty and the threads to end, and frees them. */
void workers_stop(Workers *workers);
