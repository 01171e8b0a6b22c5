/* This node's checkpoints: when one is due, its way to the disk, and the WAL that it frees. */
#pragma once

#include "node/replica/checkpoints/backups.h"
#include "node/replica/checkpoints/checkpoint_send.h"
#include "node/replica/log/staging.h"
#include "node/replica/task.h"

typedef struct Checkpoint {
    LogIndex index;
    CommitId commit;
    size_t memory_bytes; /* of the engine then */
} Checkpoint;

typedef struct NextCheckpoint NextCheckpoint;

typedef struct Checkpoints {
    Context *context;
    Store *store;
    Raft *raft;
    const Staging *staging;
    Calls *calls;
    Backups *backups;
    const CheckpointSender *sender;

    Checkpoint durable;
    Checkpoint received;  /* the latest from a leader, which the appender makes durable */
    NextCheckpoint *next; /* on its way to the disk, or NULL */
    CallQueue waiting;    /* by rising log index */
    uint64_t jitter;      /* so that the nodes of a cluster take turns */
    Millis retry_ms;

    Task trimming;
    LogIndex trim_goal;
    LogIndex trimmed;
} Checkpoints;

/* What a checkpoint of the published state would be. */
Checkpoint checkpoint_of_published(const Staging *staging);

void checkpoints_init(Checkpoints *checkpoints, Context *context, Store *store, Raft *raft,
                      const Staging *staging, Calls *calls, Backups *backups,
                      const CheckpointSender *sender);
/* After recovery, with the checkpoint that it began from. `jitter` is random. */
void checkpoints_start(Checkpoints *checkpoints, Checkpoint durable, uint64_t jitter);
void checkpoints_close(Checkpoints *checkpoints);

/* A `checkpoint` request, or a backup's NEED_CHECKPOINT: it waits until a checkpoint holds what is
 * published now. */
void checkpoints_submit(Checkpoints *checkpoints, Request *request);
void checkpoints_step(Checkpoints *checkpoints);

/* The staging has just switched to a leader's checkpoint; and that has become durable. */
void checkpoints_note_received(Checkpoints *checkpoints);
void checkpoints_note_installed(Checkpoints *checkpoints);
