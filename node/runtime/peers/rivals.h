/* Two processes under one member id: an empty node that was given a running one's id, or a copy of
 * its directory.
 *
 * The *holder* of an id is the process that answers at the address where this node dials that id,
 * since it alone gets this node's messages. While it is connected, no other is heard under the id.
 * That costs a restarted node nothing: it cannot be answered until it is the holder itself. Another
 * process is a *rival* once both have been seen running side by side, and is then refused in words.
 *
 * Core thread only, but for rivals_check. */
#pragma once

#include "node/runtime/peers/peers.h"

#include <pthread.h>

#define RIVALS_MAX 16

typedef struct Rival {
    PeerProcess process;             /* with id 0, a free slot */
    char address[ADDRESS_BYTES_MAX]; /* the holder's */
    Millis held_ms;                  /* when the holder was last connected */
} Rival;

typedef struct Rivals {
    MemberId self;
    size_t noted;
    pthread_mutex_t lock; /* guards `all` */
    Rival all[RIVALS_MAX];
} Rivals;

/* The evidence against one link. Starts as zeros. */
typedef struct Suspicion {
    unsigned sweeps;
    uint64_t echoes;
} Suspicion;

void rivals_init(Rivals *rivals, MemberId self);
void rivals_destroy(Rivals *rivals);

/* Whether another process than this one is connected as the holder of its id. */
bool rivals_is_displaced(const Peers *peers, PeerProcess process);
/* Once a second for each link, with whether it has spoken since. True if its process is a rival. */
bool rivals_observe(const Peers *peers, PeerProcess process, bool spoke, Suspicion *suspicion);
/* Logs the clash, tells the holder, and refuses the process from now on. `origin` is for people. */
void rivals_note(Rivals *rivals, Peers *peers, PeerProcess process, const char *origin);
/* Once a second: forgets those that have become holders, or whose holder is long gone. */
void rivals_sweep(Rivals *rivals, const Peers *peers);

/* Any thread. Fails, with words for its log, if the process is a rival. */
MUST_USE Status rivals_check(Rivals *rivals, PeerProcess process, Error *error);
