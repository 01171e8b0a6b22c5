#include "node/replica/checkpoints/checkpoints.h"

#include "engine/view.h"
#include "node/api/operations.h"
#include "node/replica/checkpoints/checkpoint_blocks.h"
#include "wal/base/memory.h"
#include "wal/base/pack.h"

#include <inttypes.h>

#define RETRY_MS 2000
/* WAL behind the checkpoint is kept for a follower that is catching up, up to this or four times
 * the checkpoint's size. */
#define KEPT_WAL_BYTES (256 * MIB)

struct NextCheckpoint {
    Task task;
    Checkpoints *checkpoints;
    Checkpoint checkpoint;
    Term term;
    Membership membership;
    Image *image;
    CheckpointDraft *draft;
    bool adopt;
    Millis began_ms;
};

Checkpoint checkpoint_of_published(const Staging *staging)
{
    return (Checkpoint){staging->published, engine_published(staging->engine),
                        engine_stats(staging->engine).memory_bytes};
}

void checkpoints_init(Checkpoints *checkpoints, Context *context, Store *store, Raft *raft,
                      const Staging *staging, Calls *calls, Backups *backups,
                      const CheckpointSender *sender)
{
    *checkpoints = (Checkpoints){context, store, raft, staging, calls, backups, sender};
    queue_init(
        &checkpoints->waiting,
        (QueueRules){ENDING_UNFINISHED, "the checkpoint is not finished", .ends_at_stop = true});
}

void checkpoints_start(Checkpoints *checkpoints, Checkpoint durable, uint64_t jitter)
{
    checkpoints->durable = durable;
    checkpoints->jitter = jitter;
}

static void answer_waiting(Checkpoints *checkpoints)
{
    LIST_EACH (node, &checkpoints->waiting.requests) {
        if (request_in(node)->awaited.entry > checkpoints->durable.index) {
            continue;
        }
        if (request_in(node)->operation->route == ROUTE_READ) {
            backups_open(checkpoints->backups, request_in(node));
        } else {
            Buffer *reply = calls_reply(checkpoints->calls);

            pack_map(reply, 1);
            pack_uint_field(reply, "commit", checkpoints->durable.commit);
            calls_answer(checkpoints->calls, request_in(node), buffer_bytes(reply));
        }
    }
}

void checkpoints_submit(Checkpoints *checkpoints, Request *request)
{
    request->awaited.entry = checkpoints->staging->published;
    queue_push(&checkpoints->waiting, request);
    answer_waiting(checkpoints);
}

static void note_durable(Checkpoints *checkpoints, Checkpoint checkpoint)
{
    if (checkpoint.index > checkpoints->durable.index) {
        checkpoints->durable = checkpoint;
        answer_waiting(checkpoints);
    }
}

void checkpoints_note_received(Checkpoints *checkpoints)
{
    checkpoints->received = checkpoint_of_published(checkpoints->staging);
}

void checkpoints_note_installed(Checkpoints *checkpoints)
{
    note_durable(checkpoints, checkpoints->received);
}

static Status write_file(Task *task, Error *error)
{
    NextCheckpoint *next = CONTAINER_OF(task, NextCheckpoint, task);
    LogPosition position = {next->checkpoint.index, next->term};
    Status status = store_draft_begin(next->checkpoints->store, position, &next->draft, error);

    if (status == STATUS_OK) {
        status = checkpoint_blocks_write(next->draft, &next->membership, next->image,
                                         &task->context->halted, error);
    }
    image_release(next->image);
    return status;
}

static void written(Task *task)
{
    CONTAINER_OF(task, NextCheckpoint, task)->adopt = task_succeeded(task);
}

static Status settle_file(Task *task, Error *error)
{
    NextCheckpoint *next = CONTAINER_OF(task, NextCheckpoint, task);
    Status status =
        next->adopt ? store_adopt(next->checkpoints->store, next->draft, error) : STATUS_OK;

    if (next->draft != NULL) {
        draft_close(next->draft);
    }
    return status;
}

static void settled(Task *task)
{
    NextCheckpoint *next = CONTAINER_OF(task, NextCheckpoint, task);
    Checkpoints *checkpoints = next->checkpoints;

    if (task_succeeded(task) && next->adopt) {
        checkpoints->context->counters.checkpoints++;
        context_log(checkpoints->context, LOG_LEVEL_INFO,
                    "wrote a checkpoint of commit %" PRIu64 ": %" PRIu64 " bytes in %" PRIu64 " ms",
                    next->checkpoint.commit, store_sizes(checkpoints->store).checkpoint_bytes,
                    checkpoints->context->now_ms - next->began_ms);
        note_durable(checkpoints, next->checkpoint);
    } else {
        checkpoints->retry_ms = checkpoints->context->now_ms + RETRY_MS;
    }
    checkpoints->jitter = context_random(checkpoints->context);
    checkpoints->next = NULL;
    free(next);
}

/* A checkpoint is written for as many bytes of WAL as it holds, so its cost follows the writes. One
 * is also due when most of what the last one holds has gone. */
static bool is_due(const Checkpoints *checkpoints)
{
    StoreSizes sizes = store_sizes(checkpoints->store);
    uint64_t least_bytes = checkpoints->context->settings->checkpoint_wal_bytes;
    uint64_t due_bytes = max_u64(least_bytes, sizes.checkpoint_bytes);

    return !queue_is_empty(&checkpoints->waiting) ||
           sizes.replay_bytes > due_bytes + checkpoints->jitter % (due_bytes / 2 + 1) ||
           (sizes.checkpoint_bytes > least_bytes &&
            engine_stats(checkpoints->staging->engine).memory_bytes <
                checkpoints->durable.memory_bytes / 4);
}

static void begin(Checkpoints *checkpoints)
{
    NextCheckpoint *next = NEW(NextCheckpoint);

    next->checkpoints = checkpoints;
    next->checkpoint = checkpoint_of_published(checkpoints->staging);
    next->term = raft_term_at(checkpoints->raft, next->checkpoint.index);
    next->membership = *raft_membership_at(checkpoints->raft, next->checkpoint.index);
    next->image = image_take(checkpoints->staging->engine);
    next->began_ms = checkpoints->context->now_ms;
    checkpoints->next = next;
    task_start(checkpoints->context, &next->task, LANE_CHECKPOINT, write_file, written);
}

/* A node may publish what only others have on disk, but its WAL must reach its checkpoint. */
static void settle(Checkpoints *checkpoints, NextCheckpoint *next)
{
    RaftState state = raft_state(checkpoints->raft);

    next->adopt &= next->checkpoint.index > state.base;
    if (!next->adopt || state.durable >= next->checkpoint.index) {
        task_start(checkpoints->context, &next->task, LANE_CHECKPOINT, settle_file, settled);
    }
}

/* How far the log can go without costing a running follower a checkpoint. */
static LogIndex spare_log(const Checkpoints *checkpoints)
{
    const Membership *membership = raft_membership(checkpoints->raft);
    StoreSizes sizes = store_sizes(checkpoints->store);
    LogIndex spare = checkpoints->durable.index;

    if (sizes.wal_bytes >
        sizes.replay_bytes + max_u64(KEPT_WAL_BYTES, 4 * sizes.checkpoint_bytes)) {
        return spare;
    }
    for (size_t i = 0; i < membership->count; i++) {
        Incarnation member = membership->members[i].incarnation;
        RaftProgress progress = raft_progress(checkpoints->raft, member);

        if (progress.reachable && progress.match < spare &&
            !checkpoint_send_is_held_up(checkpoints->sender, member)) {
            return 0;
        }
    }
    return checkpoint_send_is_busy(checkpoints->sender) ? 0 : spare;
}

static Status trim(Task *task, Error *error)
{
    const Checkpoints *checkpoints = CONTAINER_OF(task, Checkpoints, trimming);

    return store_trim(checkpoints->store, checkpoints->trim_goal + 1, error);
}

static void trimmed(Task *task)
{
    Checkpoints *checkpoints = CONTAINER_OF(task, Checkpoints, trimming);

    if (task_succeeded(task)) {
        checkpoints->trimmed = checkpoints->trim_goal;
    } else {
        checkpoints->retry_ms = checkpoints->context->now_ms + RETRY_MS;
    }
}

void checkpoints_step(Checkpoints *checkpoints)
{
    LogIndex newest = max_u64(checkpoints->durable.index, checkpoints->received.index);

    if (checkpoints->next != NULL && !checkpoints->next->task.running) {
        settle(checkpoints, checkpoints->next);
    }
    if (checkpoints->context->now_ms < checkpoints->retry_ms || checkpoints->context->stopping) {
        return;
    }
    if (checkpoints->next == NULL && checkpoints->staging->published > newest &&
        is_due(checkpoints)) {
        begin(checkpoints);
    }
    if (checkpoints->trimmed < checkpoints->durable.index && !checkpoints->trimming.running &&
        spare_log(checkpoints) > checkpoints->trimmed) {
        checkpoints->trim_goal = checkpoints->durable.index;
        raft_compact(checkpoints->raft, checkpoints->trim_goal);
        task_start(checkpoints->context, &checkpoints->trimming, LANE_FILES, trim, trimmed);
    }
}

void checkpoints_close(Checkpoints *checkpoints)
{
    NextCheckpoint *next = checkpoints->next;

    if (next != NULL && next->draft != NULL) {
        draft_close(next->draft);
    }
    free(next);
}
