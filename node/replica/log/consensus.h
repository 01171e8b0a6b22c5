/* Joins the Raft core to the other nodes: its options, and its messages in both directions. */
#pragma once

#include "node/replica/cluster/leadership.h"
#include "node/replica/log/staging.h"
#include "wal/store.h"

/* Under load, news of a commit waits this long, which spares each follower a message a batch. */
#define NOTICE_MS 2

typedef struct Consensus {
    Context *context;
    Raft *raft;
    Contacts *contacts;
    const Leadership *leadership;
    const Staging *staging;

    Buffer table; /* for decoding */
} Consensus;

/* From the durable vote, and the checkpoint or the founders. Release it with raft_destroy. */
Raft *consensus_create_raft(const Context *context, Vote vote, LogPosition base,
                            const Membership *membership);

void consensus_init(Consensus *consensus, Context *context, Raft *raft, Contacts *contacts,
                    const Leadership *leadership, const Staging *staging);
void consensus_close(Consensus *consensus);

/* Starts Raft anew, now that the node has a cluster. */
void consensus_bootstrap(Consensus *consensus, const Membership *founders);

/* The index from which the message has cut the log, or 0. */
MUST_USE LogIndex consensus_receive(Consensus *consensus, Contact *from,
                                    const PeerMessage *message);
/* Carries out a RAFT_SEND. */
void consensus_send(Consensus *consensus, const RaftAction *action);
