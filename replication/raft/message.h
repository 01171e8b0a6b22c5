/* The messages between Raft cores. */
#pragma once

#include "wal/log_entry.h"

typedef struct RaftMessage {
    Term term;
    LogSlice entries;
} RaftMessage;

/* One MessagePack value. */
void raft_message_encode(const RaftMessage *message, Buffer *out);

/* Checks everything that raft_receive relies on. The message points into `encoded` and `table`. */
MUST_USE bool raft_message_decode(Bytes encoded, RaftMessage *message, Buffer *table);
