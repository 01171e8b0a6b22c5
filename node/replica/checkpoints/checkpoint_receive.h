/* The follower's side of a checkpoint's transfer. The file is written to a draft and loaded into an
 * engine of its own, so the node serves its old views meanwhile, and a bad file changes nothing.
 *
 * On a full disk the draft is kept, and the failed write is tried again. Meanwhile replies claim
 * the whole file as written, which no other reply does before the end. So a leader of any release
 * sends no more, until a reply falls back to the truth. */
#pragma once

#include "engine/engine.h"
#include "node/replica/cluster/contacts.h"
#include "wal/store.h"

typedef struct Incoming Incoming;

typedef struct CheckpointReceiver {
    Context *context;
    Store *store;
    Raft *raft;
    Contacts *contacts;

    Incoming *incoming; /* or NULL */
    /* Of the latest transfer that was begun or turned down. */
    Term term;
    uint64_t number;
} CheckpointReceiver;

typedef struct ReceivedCheckpoint {
    LogIndex index;
    Engine *engine;
    CheckpointDraft *draft;
} ReceivedCheckpoint;

void checkpoint_receive_init(CheckpointReceiver *receiver, Context *context, Store *store,
                             Raft *raft, Contacts *contacts);
void checkpoint_receive_close(CheckpointReceiver *receiver);

void checkpoint_receive_chunk(CheckpointReceiver *receiver, const PeerMessage *message);
/* Gives up on a silent leader, or tries a full disk again. */
void checkpoint_receive_tick(CheckpointReceiver *receiver);

/* After each job. True once, when a whole checkpoint is loaded and Raft has switched to it. The
 * caller takes over the engine and the draft at once, and then calls checkpoint_receive_end. */
bool checkpoint_receive_take(CheckpointReceiver *receiver, ReceivedCheckpoint *received);
/* Tells the leader that the transfer is over. */
void checkpoint_receive_end(CheckpointReceiver *receiver);
