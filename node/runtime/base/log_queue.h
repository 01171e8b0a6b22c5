/* Takes the log's lines to standard error on a thread of its own, so that a reader that stalls
 * holds up nobody. Any thread may call these. */
#pragma once

#include "wal/base/bytes.h"

/* Appends the line that stands for `count` dropped ones. Called on the writer's thread. */
typedef void LogGapNote(uint64_t count, Buffer *line);

/* Until this is called, a line is written by the thread that adds it. */
void log_queue_start(LogGapNote *note);

/* Copies a line with its newline, or drops it if the queue is full. Allocates nothing. */
void log_queue_add(Bytes line);
/* The same for the process's last words, for which a full queue has kept room. */
void log_queue_add_last(Bytes line);

/* Waits until what was added so far is written, but no longer than two seconds. */
void log_queue_flush(void);

/* Lines that found the queue full, or whose write failed. */
uint64_t log_queue_dropped(void);
