/* This node's checkpoints: when one is due, its way to the disk, and the WAL that it frees. */
#include "engine/view.h"
#include "node/replica/contents.h"
#include "node/replica/parts.h"
#include "wal/base/memory.h"
#include "wal/base/pack.h"

#include <inttypes.h>

#define RETRY_MS 2000
/* WAL behind the checkpoint is kept for a follower that is catching up, up to this or four times
 * the checkpoint's size. */
#define KEPT_WAL_BYTES (256 * MIB)

struct Draft {
    Task task;
    Checkpoint checkpoint;
    Term term;
    Membership membership;
    Image *image;
    CheckpointDraft *file;
    bool adopt;
    Millis began_ms;
};

Checkpoint checkpoints_describe(const Replica *replica)
{
    return (Checkpoint){replica->staging.published, engine_published(replica->engine),
                        engine_stats(replica->engine).memory_bytes};
}

static void answer_waiting(Replica *replica)
{
    Checkpoints *checkpoints = &replica->checkpoints;

    LIST_EACH (node, &checkpoints->waiting) {
        if (request_in(node)->awaited.entry > checkpoints->durable.index) {
            continue;
        }
        if (request_in(node)->operation->route == ROUTE_READ) {
            backups_open(replica, request_in(node));
        } else {
            Buffer *reply = calls_reply(replica);

            pack_map(reply, 1);
            pack_uint_field(reply, "commit", checkpoints->durable.commit);
            calls_answer(replica, request_in(node), buffer_bytes(reply));
        }
    }
}

void checkpoints_submit(Replica *replica, Request *request)
{
    request->awaited.entry = replica->staging.published;
    list_append(&replica->checkpoints.waiting, &request->call.queue);
    answer_waiting(replica);
}

void checkpoints_note(Replica *replica, Checkpoint checkpoint)
{
    if (checkpoint.index > replica->checkpoints.durable.index) {
        replica->checkpoints.durable = checkpoint;
        answer_waiting(replica);
    }
}

static Status write_file(Task *task, Error *error)
{
    Draft *draft = CONTAINER_OF(task, Draft, task);
    LogPosition position = {draft->checkpoint.index, draft->term};
    Status status = store_draft_begin(task->replica->store, position, &draft->file, error);

    if (status == STATUS_OK) {
        status = contents_write(draft->file, &draft->membership, draft->image,
                                &task->replica->halted, error);
    }
    image_release(draft->image);
    return status;
}

static void written(Replica *replica, Task *task)
{
    replica->checkpoints.draft->adopt = task_succeeded(task);
}

static Status settle_file(Task *task, Error *error)
{
    Draft *draft = CONTAINER_OF(task, Draft, task);
    Status status =
        draft->adopt ? store_adopt(task->replica->store, draft->file, error) : STATUS_OK;

    if (draft->file != NULL) {
        draft_close(draft->file);
    }
    return status;
}

static void settled(Replica *replica, Task *task)
{
    Checkpoints *checkpoints = &replica->checkpoints;
    Draft *draft = checkpoints->draft;

    if (task_succeeded(task) && draft->adopt) {
        replica->counters.checkpoints++;
        replica_log(replica, LOG_LEVEL_INFO,
                    "wrote a checkpoint of commit %" PRIu64 ": %" PRIu64 " bytes in %" PRIu64 " ms",
                    draft->checkpoint.commit, store_sizes(replica->store).checkpoint_bytes,
                    replica->now_ms - draft->began_ms);
        checkpoints_note(replica, draft->checkpoint);
    } else {
        checkpoints->retry_ms = replica->now_ms + RETRY_MS;
    }
    checkpoints->jitter = replica->host->random(replica->host->context);
    checkpoints->draft = NULL;
    free(draft);
}

/* A checkpoint is written for as many bytes of WAL as it holds, so its cost follows the writes. One
 * is also due when most of what the last one holds has gone. */
static bool is_due(const Replica *replica)
{
    const Checkpoints *checkpoints = &replica->checkpoints;
    StoreSizes sizes = store_sizes(replica->store);
    uint64_t least_bytes = replica->settings->checkpoint_wal_bytes;
    uint64_t due_bytes = max_u64(least_bytes, sizes.checkpoint_bytes);

    return !list_is_empty(&checkpoints->waiting) ||
           sizes.replay_bytes > due_bytes + checkpoints->jitter % (due_bytes / 2 + 1) ||
           (sizes.checkpoint_bytes > least_bytes &&
            engine_stats(replica->engine).memory_bytes < checkpoints->durable.memory_bytes / 4);
}

static void begin(Replica *replica)
{
    Draft *draft = NEW(Draft);

    draft->checkpoint = checkpoints_describe(replica);
    draft->term = raft_term_at(replica->raft, draft->checkpoint.index);
    draft->membership = *raft_membership_at(replica->raft, draft->checkpoint.index);
    draft->image = image_take(replica->engine);
    draft->began_ms = replica->now_ms;
    replica->checkpoints.draft = draft;
    task_start(replica, &draft->task, LANE_CHECKPOINT, write_file, written);
}

/* A node may publish what only others have on disk, but its WAL must reach its checkpoint. */
static void settle(Replica *replica, Draft *draft)
{
    RaftState state = raft_state(replica->raft);

    draft->adopt &= draft->checkpoint.index > state.base;
    if (!draft->adopt || state.durable >= draft->checkpoint.index) {
        task_start(replica, &draft->task, LANE_CHECKPOINT, settle_file, settled);
    }
}

/* How far the log can go without costing a running follower a checkpoint. */
static LogIndex spare_log(const Replica *replica)
{
    const Membership *membership = raft_membership(replica->raft);
    StoreSizes sizes = store_sizes(replica->store);
    LogIndex spare = replica->checkpoints.durable.index;

    if (sizes.wal_bytes >
        sizes.replay_bytes + max_u64(KEPT_WAL_BYTES, 4 * sizes.checkpoint_bytes)) {
        return spare;
    }
    for (size_t i = 0; i < membership->count; i++) {
        Incarnation member = membership->members[i].incarnation;
        RaftProgress progress = raft_progress(replica->raft, member);

        if (progress.reachable && progress.match < spare &&
            !shipments_is_held_up(replica, member)) {
            return 0;
        }
    }
    return shipments_are_under_way(replica) ? 0 : spare;
}

static Status trim(Task *task, Error *error)
{
    return store_trim(task->replica->store, task->replica->checkpoints.trim_goal + 1, error);
}

static void trimmed(Replica *replica, Task *task)
{
    if (task_succeeded(task)) {
        replica->checkpoints.trimmed = replica->checkpoints.trim_goal;
    } else {
        replica->checkpoints.retry_ms = replica->now_ms + RETRY_MS;
    }
}

void checkpoints_step(Replica *replica)
{
    Checkpoints *checkpoints = &replica->checkpoints;
    LogIndex newest = max_u64(checkpoints->durable.index, checkpoints->installing.index);

    if (checkpoints->draft != NULL && !checkpoints->draft->task.running) {
        settle(replica, checkpoints->draft);
    }
    if (replica->now_ms < checkpoints->retry_ms || replica->stopping.requested) {
        return;
    }
    if (checkpoints->draft == NULL && replica->staging.published > newest && is_due(replica)) {
        begin(replica);
    }
    if (checkpoints->trimmed < checkpoints->durable.index && !checkpoints->trimming.running &&
        spare_log(replica) > checkpoints->trimmed) {
        checkpoints->trim_goal = checkpoints->durable.index;
        raft_compact(replica->raft, checkpoints->trim_goal);
        task_start(replica, &checkpoints->trimming, LANE_FILES, trim, trimmed);
    }
}

void checkpoints_close(Replica *replica)
{
    Draft *draft = replica->checkpoints.draft;

    if (draft != NULL && draft->file != NULL) {
        draft_close(draft->file);
    }
    free(draft);
}
