/* Keeps the disk in step with the log in memory, one write at a time. */
#include "replication/raft/core.h"

#include <inttypes.h>

#define PERSIST_BYTES_MAX (16 * MIB)
#define PERSIST_ENTRIES_MAX 65536

bool persist_vote_is_durable(const Raft *raft)
{
    return raft->disk.saved.term == raft->term && raft->disk.saved.voted_for == raft->voted_for;
}

bool persist_is_stalled(const Raft *raft)
{
    return raft->disk.pending && raft->now - raft->disk.pending_since > raft->options.stall_ms;
}

/* What the disk holds above `index`, or is being given, is no longer this log. */
static void disown_after(Persistence *disk, LogIndex index)
{
    disk->durable = min_u64(disk->durable, index);
    disk->writing = min_u64(disk->writing, index);
    disk->written = min_u64(disk->written, index);
}

void persist_truncate(Raft *raft, LogIndex index)
{
    ASSERT(index >= raft->committed);
    log_truncate(&raft->log, index);
    disown_after(&raft->disk, index);
    raft->released = min_u64(raft->released, index);
}

void persist_trim_cache(Raft *raft)
{
    EntryCache *cache = &raft->log.cache;
    LogIndex spare = min_u64(raft->released, min_u64(raft->committed, raft->disk.durable));

    while (cache->base < spare &&
           cache_weight(cache, cache->base, spare) > raft->options.cache_bytes) {
        cache_drop_through(cache, cache->base + 1);
    }
}

static Status restore_entry(Raft *raft, const LogEntry *entry, Error *error)
{
    LogIndex last = log_last(&raft->log);

    if (!raft_entry_is_valid(entry)) {
        return FAIL(error, STATUS_DAMAGED, "log entry %" PRIu64 " is malformed", last + 1);
    }
    if (entry->term < log_term_at(&raft->log, last) || entry->term > raft->term) {
        return FAIL(error, STATUS_DAMAGED,
                    "log entry %" PRIu64 " has term %" PRIu64 ", but the entry before has %" PRIu64
                    " and the vote file has %" PRIu64,
                    last + 1, entry->term, log_term_at(&raft->log, last), raft->term);
    }
    log_append(&raft->log, entry);
    return STATUS_OK;
}

Status raft_restore(Raft *raft, LogSlice entries, LogIndex committed, Error *error)
{
    LogIndex first = max_u64(entries.first, log_base(&raft->log) + 1);

    if (first > log_last(&raft->log) + 1 || first <= raft->committed) {
        return FAIL(error, STATUS_DAMAGED,
                    "a WAL batch starts at log entry %" PRIu64 ", but the log ends at %" PRIu64
                    " and is committed up to %" PRIu64,
                    first, log_last(&raft->log), raft->committed);
    }
    persist_truncate(raft, first - 1);
    for (size_t i = first - entries.first; i < entries.count; i++) {
        TRY(restore_entry(raft, &entries.entries[i], error));
    }
    if (committed > log_last(&raft->log)) {
        return FAIL(error, STATUS_DAMAGED,
                    "a WAL batch has log entry %" PRIu64 " as committed, but ends at %" PRIu64,
                    committed, log_last(&raft->log));
    }
    raft->committed = raft->disk.noted = max_u64(raft->committed, committed);
    raft->disk.durable = raft->disk.writing = raft->disk.written = log_last(&raft->log);
    return STATUS_OK;
}

bool raft_offer_checkpoint(Raft *raft, LogPosition position, const Membership *membership)
{
    bool installing = raft->disk.durable < log_base(&raft->log);

    if (installing || raft->role == RAFT_LEADER || raft->contradiction.index != 0 ||
        position.term > raft->term || position.index <= raft->committed ||
        log_contains(&raft->log, position)) {
        return false;
    }
    if (raft->role != RAFT_FOLLOWER) {
        core_step_down(raft);
    }
    /* Of the old log, only the committed part is known to agree with the checkpoint. */
    disown_after(&raft->disk, raft->committed);
    log_reset(&raft->log, position, membership);
    raft->committed = raft->released = raft->disk.written = raft->disk.noted = position.index;
    raft->truncation = 0;
    raft->disk.install_due = true;
    raft->following.refused = false;
    raft->following.held = position.index;
    return true;
}

void raft_release(Raft *raft, LogIndex index)
{
    raft->released = max_u64(raft->released, min_u64(index, log_last(&raft->log)));
    persist_trim_cache(raft);
}

void raft_compact(Raft *raft, LogIndex index)
{
    if (index > log_base(&raft->log)) {
        ASSERT(index <= raft->committed && index <= raft->disk.durable);
        log_compact(&raft->log, index);
    }
}

void raft_persisted(Raft *raft)
{
    ASSERT(raft->disk.pending);
    raft->disk.pending = false;
    raft->disk.saved = raft->disk.saving;
    raft->disk.durable = raft->disk.writing;
    if (raft->role == RAFT_LEADER) {
        leader_advance_commit(raft);
    } else if (raft->role == RAFT_CANDIDATE) {
        election_count(raft);
    }
    persist_trim_cache(raft);
}

static bool batch_is_due(const Raft *raft)
{
    const Persistence *disk = &raft->disk;

    return disk->written < log_last(&raft->log) ||
           (disk->noted < raft->committed &&
            raft->now >= disk->noted_at + raft->options.heartbeat_ms);
}

static void take_batch(Raft *raft, RaftPersist *persist)
{
    Persistence *disk = &raft->disk;

    persist->entries =
        cache_slice(&raft->log.cache, disk->written, PERSIST_BYTES_MAX, PERSIST_ENTRIES_MAX);
    disk->written += persist->entries.count;
    persist->committed = disk->noted = min_u64(raft->committed, disk->written);
    disk->noted_at = raft->now;
}

bool persist_next_action(Raft *raft, RaftAction *action)
{
    Persistence *disk = &raft->disk;

    if (disk->noted == raft->committed) {
        disk->noted_at = raft->now;
    }
    RaftPersist persist = {
        .save_vote = !persist_vote_is_durable(raft),
        .term = raft->term,
        .voted_for = raft->voted_for,
        .install_checkpoint = disk->install_due,
        .append = batch_is_due(raft),
    };
    if (disk->pending || !(persist.save_vote || persist.install_checkpoint || persist.append)) {
        return false;
    }
    if (persist.append) {
        take_batch(raft, &persist);
    }
    disk->saving = (Ballot){raft->term, raft->voted_for};
    disk->writing = disk->written;
    disk->install_due = false;
    disk->pending = true;
    disk->pending_since = raft->now;
    *action = (RaftAction){.kind = RAFT_PERSIST, .persist = persist};
    return true;
}
