/* A finding that this node's data is not its cluster's. No checksum would show it at the next
 * start, so it is kept in the data directory, which no node starts from until it is repaired. */
#include "node/replica/parts.h"

static Status save(Task *task, Error *error)
{
    Replica *replica = task->replica;

    return store_save_verdict(replica->store, &replica->verdict.reason, error);
}

static void saved(Replica *replica, Task *task)
{
    if (task->status != STATUS_OK) {
        replica_log(replica, LOG_LEVEL_ERROR,
                    "the verdict on this node's data could not be kept: %s; do not start the node "
                    "again before it is repaired",
                    task->error.message);
    }
}

/* Not on the appender's lane: behind a sync that hangs, the file would not even get its name. */
void verdict_keep(Replica *replica, const Error *verdict)
{
    Verdict *kept = &replica->verdict;

    if (kept->reason.status == STATUS_OK) {
        kept->reason = *verdict;
        kept->reason.status = STATUS_DAMAGED;
        task_start(replica, &kept->saving, LANE_VERIFY, save, saved);
    }
}

/* The host runs every job that was started before it lets the process end. */
void verdict_pass(Replica *replica, const Error *verdict)
{
    verdict_keep(replica, verdict);
    replica_fail(replica, &replica->verdict.reason);
}
