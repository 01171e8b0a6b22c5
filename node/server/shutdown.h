/* How the process ends: signals, exit codes, and a deadline that holds even if the disk hangs. */
#pragma once

#include "node/runtime/base/inbox.h"
#include "wal/base/error.h"

/* Takes over SIGTERM, SIGINT and SIGHUP, and ignores SIGPIPE and SIGXFSZ. Before any other thread
 * starts. Until shutdown_attach, a signal ends the process at once, which recovery is made to
 * survive. */
void shutdown_watch(void);
/* From now on a signal wakes the core thread through this inbox; with NULL, no longer. */
void shutdown_attach(Inbox *inbox);
bool shutdown_is_requested(void);
/* From now on SIGHUP calls this, on the signals' thread; with NULL, no longer. */
void shutdown_on_hangup(void (*reload)(void *context), void *context);

/* The node has failed. If it has not closed in a few seconds, the process ends with this error. */
void shutdown_hurry(const Error *failure);

void shutdown_unwatch(void);

/* Logs the error, and returns its exit code. */
int shutdown_report(const Error *error);
