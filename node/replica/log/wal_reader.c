#include "node/replica/log/wal_reader.h"

#include "node/replica/task.h"
#include "wal/base/memory.h"

#define READ_BYTES (2 * MIB)

typedef struct WalReader {
    Store *store;
    Raft *raft;
    Incarnation peer;
    Term term;
    LogIndex first;
    LogIndex last;
    Task task;
    LoadedEntries entries;
} WalReader;

static Status read_entries(Task *task, Error *error)
{
    WalReader *reader = CONTAINER_OF(task, WalReader, task);

    return store_load(reader->store, reader->first, reader->last, READ_BYTES, &reader->entries,
                      error);
}

static void hand_over(Task *task)
{
    WalReader *reader = CONTAINER_OF(task, WalReader, task);

    raft_loaded(reader->raft, reader->peer, reader->term,
                task_succeeded(task) ? reader->entries.slice : (LogSlice){0});
    loaded_entries_free(&reader->entries);
    free(reader);
}

void wal_reader_start(Context *context, Store *store, Raft *raft, const RaftAction *action)
{
    WalReader *reader = NEW(WalReader);

    *reader = (WalReader){store, raft, action->peer, action->term, action->index, action->last};
    context->counters.wal_reads++;
    task_start(context, &reader->task, LANE_FILES, read_entries, hand_over);
}
