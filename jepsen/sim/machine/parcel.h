/* A message from one machine to another, while it is being sent. */
#pragma once

#include "jepsen/sim/machine/machine.h"
#include "replication/peer_message.h"
#include "replication/raft/message.h"

typedef struct Parcel {
    Machine *from;
    Machine *to;
    Bytes encoded;
    PeerMessage peer;
    RaftMessage raft; /* if it is one of Raft's */
} Parcel;
