/* The leader's side of a checkpoint's transfer: chunks within a window, and after a silence again
 * from what the follower has confirmed.
 *
 * A follower with a full disk keeps what it has, and says so (see checkpoint_receive.h). One of
 * release 0.1.0 drops it all instead, as any does after a bad file. It is then offered a few bytes
 * at a time, and the file is not read again until it has taken them. */
#pragma once

#include "node/replica/cluster/contacts.h"
#include "wal/store.h"

typedef struct CheckpointSender {
    Context *context;
    Store *store;
    Raft *raft;
    Contacts *contacts;

    List transfers;
    uint64_t last_number;
} CheckpointSender;

void checkpoint_send_init(CheckpointSender *sender, Context *context, Store *store, Raft *raft,
                          Contacts *contacts);
void checkpoint_send_close(CheckpointSender *sender);

/* Carries out a RAFT_SEND_CHECKPOINT. It replaces any earlier transfer to the peer. */
void checkpoint_send_start(CheckpointSender *sender, Incarnation peer, Term term);
void checkpoint_send_take_reply(CheckpointSender *sender, const PeerMessage *message);
/* Sends what the windows allow, and tells Raft of the transfers that are over. */
void checkpoint_send_step(CheckpointSender *sender);

/* Whether any transfer is moving. */
bool checkpoint_send_is_busy(const CheckpointSender *sender);
/* Whether the peer needs a checkpoint and cannot take one, so that no WAL is of use to it. */
bool checkpoint_send_is_held_up(const CheckpointSender *sender, Incarnation peer);
