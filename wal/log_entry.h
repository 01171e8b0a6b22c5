/* An entry of the replicated log, as the WAL stores it and Raft ships it. */
#pragma once

#include "wal/base/bytes.h"

/* The values are stored. */
typedef enum LogEntryKind {
    LOG_NOOP = 0,
    LOG_RECORD = 1,     /* an engine record */
    LOG_MEMBERSHIP = 2, /* the whole new membership */
} LogEntryKind;

typedef struct LogEntry {
    Term term;
    LogEntryKind kind;
    Bytes data; /* at most RECORD_BYTES_MAX */
} LogEntry;

/* Consecutive entries, borrowed. */
typedef struct LogSlice {
    LogIndex first;
    const LogEntry *entries;
    size_t count;
} LogSlice;

typedef struct LogPosition {
    LogIndex index;
    Term term;
} LogPosition;
