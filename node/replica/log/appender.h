/* Makes durable what Raft asks for, one RAFT_PERSIST at a time, and keeps a segment ready. */
#pragma once

#include "node/replica/log/staging.h"
#include "node/replica/task.h"
#include "wal/store.h"

typedef struct Appender {
    Context *context;
    Store *store;
    Raft *raft;
    const Staging *staging;

    /* The RAFT_PERSIST in flight. The task clears each of its steps once that is durable. */
    Task writing;
    bool pending;
    bool save_vote;
    bool with_checkpoint;
    bool append;
    Format format; /* of the directory */
    Format needed; /* by what is being written */
    Vote vote;
    CheckpointDraft *installing;
    Buffer batch;
    LogIndex commit_point; /* that it holds */
    Millis retry_ms;

    LogIndex noted;           /* the commit point that is on disk */
    CommitId last_commit;     /* in the WAL */
    CheckpointDraft *offered; /* Raft has taken it, and will ask for it to be installed */
    LogIndex offered_index;
    bool installed; /* until that is taken */

    Task preparing;
    Millis prepare_ms;
} Appender;

/* After recovery, when the whole WAL is staged. */
void appender_init(Appender *appender, Context *context, Store *store, Raft *raft,
                   const Staging *staging, Format format);
void appender_close(Appender *appender);

/* Carries out a RAFT_PERSIST, and tells Raft when it is durable. A full disk only delays that. */
void appender_persist(Appender *appender, const RaftPersist *persist);
/* Goes on with one that was held up. */
void appender_step(Appender *appender);
void appender_prepare_segment(Appender *appender);

/* After staging_truncate at that index. */
void appender_note_truncation(Appender *appender, LogIndex index);

/* Takes over the file of the checkpoint that Raft and the staging have just switched to. */
void appender_offer_checkpoint(Appender *appender, CheckpointDraft *draft);
/* True once, when that checkpoint has become the node's on disk. */
bool appender_take_installed(Appender *appender);
