/* Whether a feed's silence is the cluster's. A node that is cut off, or whose disk takes nothing
 * more, has no news either. So while feeds wait, it confirms by a ReadIndex now and then that it
 * has every commit. One round serves all feeds. */
#pragma once

#include "node/replica/requests/feeds.h"
#include "node/replica/requests/reads.h"

typedef struct Freshness {
    Context *context;
    Raft *raft;
    const Staging *staging;
    const Reads *reads;
    const Feeds *feeds;

    uint64_t begun; /* rounds count from 1, and one is in flight at a time */
    uint64_t confirmed;
    uint64_t ticket; /* of the ReadIndex, until it is answered; then 0 */
    LogIndex index;  /* the answer */
    Millis begun_ms;
    Millis confirmed_ms; /* when the round that was last confirmed began */
    Millis due_ms;
} Freshness;

void freshness_init(Freshness *freshness, Context *context, Raft *raft, const Staging *staging,
                    const Reads *reads, const Feeds *feeds);

/* For a `changes` request that begins to wait. */
void freshness_note_feed(Freshness *freshness, Request *request);
/* Whether the node has confirmed, lately and since the request came, that it has every commit. */
bool freshness_is_confirmed(const Freshness *freshness, const Request *request);
/* When the request stops waiting, unless the node confirms that once more. */
Millis freshness_deadline(const Freshness *freshness, const Request *request);

/* A round: before Raft's actions are taken, on a RAFT_READ, and after publishing. */
void freshness_ask(Freshness *freshness);
void freshness_confirm(Freshness *freshness, uint64_t ticket, LogIndex index);
void freshness_finish(Freshness *freshness);
/* Raft has started anew, and has forgotten its tickets. */
void freshness_ask_again(Freshness *freshness);
