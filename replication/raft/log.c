#include "replication/raft/log.h"

#include "wal/base/memory.h"

static void add_run(RaftLog *log, LogPosition start)
{
    log->runs = memory_resize(log->runs, log->run_count + 1, sizeof(LogPosition));
    log->runs[log->run_count++] = start;
}

static size_t run_of(const RaftLog *log, LogIndex index)
{
    size_t run = log->run_count - 1;

    ASSERT(index >= log_base(log) && index <= log_last(log));
    while (log->runs[run].index > index) {
        run--;
    }
    return run;
}

static Membership *add_membership(RaftLog *log, LogIndex index)
{
    LoggedMembership *logged = NEW(LoggedMembership);

    logged->previous = log->memberships;
    logged->index = index;
    log->memberships = logged;
    return &logged->membership;
}

static LoggedMembership *membership_in_force(const RaftLog *log, LogIndex index)
{
    LoggedMembership *logged = log->memberships;

    ASSERT(index >= log_base(log) && index <= log_last(log));
    while (logged->index > index) {
        logged = logged->previous;
    }
    return logged;
}

static void free_memberships(LoggedMembership **newest, const LoggedMembership *kept)
{
    while (*newest != kept) {
        LoggedMembership *dropped = *newest;

        *newest = dropped->previous;
        free(dropped);
    }
}

void log_reset(RaftLog *log, LogPosition base, const Membership *membership)
{
    *add_membership(log, base.index) = *membership;
    free_memberships(&log->memberships->previous, NULL);
    log->run_count = 0;
    add_run(log, base);
    cache_reset(&log->cache, base.index);
}

void log_free(RaftLog *log)
{
    free_memberships(&log->memberships, NULL);
    free(log->runs);
    cache_reset(&log->cache, 0);
}

void log_append(RaftLog *log, const LogEntry *entry)
{
    LogIndex index = log_last(log) + 1;

    if (entry->term != log->runs[log->run_count - 1].term) {
        add_run(log, (LogPosition){index, entry->term});
    }
    if (entry->kind == LOG_MEMBERSHIP) {
        Bytes data = entry->data;
        bool decoded = membership_decode(&data, add_membership(log, index));

        ASSERT(decoded);
    }
    cache_append(&log->cache, entry);
}

void log_truncate(RaftLog *log, LogIndex index)
{
    free_memberships(&log->memberships, membership_in_force(log, index));
    log->run_count = run_of(log, index) + 1;
    cache_drop_after(&log->cache, index);
}

void log_compact(RaftLog *log, LogIndex index)
{
    size_t run = run_of(log, index);

    free_memberships(&membership_in_force(log, index)->previous, NULL);
    log->run_count -= run;
    memmove(log->runs, log->runs + run, log->run_count * sizeof(LogPosition));
    log->runs[0].index = index;
    cache_drop_through(&log->cache, index);
}

Term log_term_at(const RaftLog *log, LogIndex index)
{
    return log->runs[run_of(log, index)].term;
}

LogPosition log_position(const RaftLog *log, LogIndex index)
{
    return (LogPosition){index, log_term_at(log, index)};
}

const Membership *log_membership_at(const RaftLog *log, LogIndex index)
{
    return &membership_in_force(log, index)->membership;
}

bool log_contains(const RaftLog *log, LogPosition position)
{
    return position.index >= log_base(log) && position.index <= log_last(log) &&
           log_term_at(log, position.index) == position.term;
}

bool log_find_match(const RaftLog *log, LogPosition theirs, LogIndex *index)
{
    if (theirs.index < log_base(log) || theirs.term < log->runs[0].term) {
        return false;
    }
    *index = min_u64(theirs.index, log_last(log));
    for (size_t run = run_of(log, *index); log->runs[run].term > theirs.term; run--) {
        *index = log->runs[run].index - 1;
    }
    return true;
}
