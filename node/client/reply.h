/* Reading what a node sent. Nothing in a reply is trusted to be well formed. */
#pragma once

#include "node/client/support.h"

/* The fields that the library itself looks for, as bits. */
typedef enum ReplyField {
    REPLY_VIEW = 1 << 0,
    REPLY_COMMIT = 1 << 1,
    REPLY_ENTRY = 1 << 2,
    REPLY_LEADER = 1 << 3,
    REPLY_LEASE = 1 << 4,
    REPLY_PIN = 1 << 5,
    REPLY_UNCONFIRMED = 1 << 6, /* it has `confirmed`, which is false */
} ReplyField;

/* Points into the bytes that it was read from. */
typedef struct Reply {
    Bytes map;
    TideStatus status;
    unsigned fields; /* of ReplyField */
    CommitId view;
    CommitId commit;
    uint64_t leader;
    uint64_t lease;
    uint64_t pin;
    TideEntry entry; /* its key is empty if the reply's is nil */
} Reply;

/* False unless the body is exactly one map, whose `error` and `entry` make sense. */
MUST_USE bool reply_read(Bytes body, Reply *reply);

/* Takes an entry off the front of `in`. */
MUST_USE bool reply_read_entry(Bytes *in, TideEntry *entry);

/* The encoded items of a map's list. */
MUST_USE bool reply_list(Bytes map, const char *name, Bytes *items, size_t *count);

/* Whether a page hands back the encoded cursor that asked for it, so that paging would not end. */
bool reply_repeats_cursor(Bytes map, Bytes cursor);

/* Records that a reply to `operation` made no sense, and returns the status for that. */
TideStatus reply_malformed(const char *operation);

/* A copy for tide_entry_free. */
TideEntry *entry_copy(const TideEntry *entry);
