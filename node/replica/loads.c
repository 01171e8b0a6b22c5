/* Feeds a lagging follower from the WAL on disk. */
#include "node/replica/parts.h"
#include "wal/base/memory.h"

#define LOAD_BYTES (2 * MIB)

typedef struct Load {
    Task task;
    Incarnation peer;
    Term term;
    LogIndex first;
    LogIndex last;
    LoadedEntries entries;
} Load;

static Status read_entries(Task *task, Error *error)
{
    Load *load = CONTAINER_OF(task, Load, task);

    return store_load(task->replica->store, load->first, load->last, LOAD_BYTES, &load->entries,
                      error);
}

static void hand_over(Replica *replica, Task *task)
{
    Load *load = CONTAINER_OF(task, Load, task);

    raft_loaded(replica->raft, load->peer, load->term,
                task_succeeded(task) ? load->entries.slice : (LogSlice){0});
    loaded_entries_free(&load->entries);
    free(load);
}

void loads_start(Replica *replica, const RaftAction *action)
{
    Load *load = NEW(Load);

    load->peer = action->peer;
    load->term = action->term;
    load->first = action->index;
    load->last = action->last;
    replica->counters.wal_loads++;
    task_start(replica, &load->task, LANE_FILES, read_entries, hand_over);
}
