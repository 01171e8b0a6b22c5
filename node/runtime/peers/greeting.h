/* What peers say to each other around the replica's messages.
 *
 * A node dials each peer and sends its messages on that link alone. A frame's id gives its kind:
 *
 *     greeting   first: {op: "peer_greeting", format, from, to, run, peer}; the answer is
 *                {format}, with `error` and `message` if the link is refused, and else with `run`
 *                if the greeting had one
 *     ping       up to 8 bytes, which are echoed
 *     keepalive  empty and echoed, on a link of its own; the replica is told of it
 *     message    for replica_receive; not answered
 *     rival      text: where another process with the receiver's id is; not answered
 *
 * `run` is random for each process, and `peer` is where it listens. Release 0.1.0 sends neither,
 * and closes the link at a frame that it does not know, so it is not told of rivals.
 *
 * A greeting reads as a request, so a client port answers it too: with an error and no `format`. */
#pragma once

#include "node/runtime/base/credentials.h"
#include "replication/link/link.h"

#define PEER_FORMAT 1

#define FRAME_GREETING (LINK_REQUEST_BIT | 1)
#define FRAME_PING (LINK_REQUEST_BIT | 2)
#define FRAME_MESSAGE (LINK_REQUEST_BIT | 3)
#define FRAME_KEEPALIVE (LINK_REQUEST_BIT | 4)
#define FRAME_RIVAL (LINK_REQUEST_BIT | 5)

/* A message of any size is admitted while a link's backlog is below this. */
#define PEER_BACKLOG_BYTES_MAX (32 * MIB)

/* This node, as it meets its peers. Both outlive every link. */
typedef struct PeerSelf {
    const Credentials *credentials;
    Network *network;
} PeerSelf;

/* One start of one node. */
typedef struct PeerProcess {
    MemberId id;
    uint64_t run; /* 0 if it names none */
} PeerProcess;

typedef struct PeerGreeting {
    PeerProcess from;
    Bytes peer; /* borrowed; may be empty */
} PeerGreeting;

/* They follow the election timeout, which says how far away the peers may be. */
Deadlines peer_deadlines(const PeerSelf *self);

/* Dials as link_dial does, if the settings allow the address, and queues the greeting. */
MUST_USE Status peer_greeting_dial(const PeerSelf *from, MemberId to, const char *address,
                                   const LinkEvents *events, void *owner, Link **link,
                                   Error *error);

/* Checks a link's first frame. */
MUST_USE Status peer_greeting_read(Bytes frame, MemberId self, PeerGreeting *greeting,
                                   Error *error);
/* Appends the answer: a welcome if `refusal` is NULL. */
void peer_greeting_answer(const Error *refusal, bool with_run, Buffer *answer);

MUST_USE Status peer_greeting_check_answer(Bytes answer, uint64_t *run, Error *error);
