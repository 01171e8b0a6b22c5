/* The log as the core sees it: the term and the membership at every index above the checkpoint,
 * and the newest entries themselves. */
#pragma once

#include "replication/raft/cache.h"
#include "replication/raft/membership.h"

typedef struct LoggedMembership {
    struct LoggedMembership *previous;
    LogIndex index;
    Membership membership;
} LoggedMembership;

/* All zeros is ready for log_reset. */
typedef struct RaftLog {
    LogPosition *runs; /* where each term starts; the first is the base */
    size_t run_count;
    LoggedMembership *memberships; /* newest first; the oldest is in force at the base */
    EntryCache cache;
} RaftLog;

void log_reset(RaftLog *log, LogPosition base, const Membership *membership);
void log_free(RaftLog *log);

/* Copies a valid entry. */
void log_append(RaftLog *log, const LogEntry *entry);
/* Removes the entries above `index`, and the memberships among them. */
void log_truncate(RaftLog *log, LogIndex index);
/* Makes `index` the base. */
void log_compact(RaftLog *log, LogIndex index);

static inline LogIndex log_base(const RaftLog *log)
{
    return log->runs[0].index;
}

static inline LogIndex log_last(const RaftLog *log)
{
    return log->cache.last;
}

/* These three take an index from the base to the last. */
Term log_term_at(const RaftLog *log, LogIndex index);
LogPosition log_position(const RaftLog *log, LogIndex index);
const Membership *log_membership_at(const RaftLog *log, LogIndex index);

/* Above zero if a log that ends at `a` is more up to date than one that ends at `b`. */
static inline int position_compare(LogPosition a, LogPosition b)
{
    if (a.term != b.term) {
        return a.term > b.term ? 1 : -1;
    }
    return (a.index > b.index) - (a.index < b.index);
}

static inline LogPosition log_end(const RaftLog *log)
{
    return log_position(log, log_last(log));
}

bool log_contains(const RaftLog *log, LogPosition position);

/* The highest index at which this log can match another that has an entry at `theirs`: terms
 * never fall, so it is the last with neither a higher index nor a higher term. False if that is
 * below the base. */
bool log_find_match(const RaftLog *log, LogPosition theirs, LogIndex *index);
