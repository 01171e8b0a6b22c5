/* The process's log, on standard error. Any thread may write to it, and none waits for its reader:
 * lines that the reader does not take in time are dropped and counted. */
#pragma once

#include "node/settings/settings.h"
#include "wal/base/error.h"

#include <stdatomic.h>

/* Both before any other thread starts. Without log_start, a line is written at once. */
void log_start(void);
void log_configure(LogLevel level, LogFormat format);

/* One line, whatever the text holds: control characters and invalid UTF-8 are escaped. */
void log_write(LogLevel level, const char *format, ...) PRINTF_LIKE(2, 3);

/* The error that ends the process, and its hint. Flushes the log. */
void log_failure(const Error *error);
/* Before the process ends. Gives up after two seconds. */
void log_flush(void);

uint64_t log_dropped_lines(void);

/* Keeps a complaint that others can provoke from flooding the log. Starts as zeros. */
typedef struct LogLimit {
    _Atomic Millis quiet_until_ms;
} LogLimit;

/* True at most once in ten seconds. */
bool log_is_due(LogLimit *limit);
