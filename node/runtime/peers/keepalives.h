/* Tells peers that this node is alive while its heartbeats are held up: by a long turn of the core
 * thread, or behind a large message. Keepalives have a thread and links of their own.
 * A peer echoes each, so both sides keep their patience.
 *
 * These functions belong to the core thread. */
#pragma once

#include "node/runtime/peers/greeting.h"

typedef struct Keepalives Keepalives;
typedef struct Keepalive Keepalive;

Keepalives *keepalives_start(const PeerSelf *self, Millis interval_ms);
/* Closes the links, and waits for the thread. */
void keepalives_stop(Keepalives *keepalives);

/* The core thread has ended a turn, and will end another within `sleep_ms` unless it is held up. */
void keepalives_note_turn(Keepalives *keepalives, Millis now_ms, Millis sleep_ms);

Keepalive *keepalive_open(Keepalives *keepalives, MemberId peer, const char *address);
void keepalive_close(Keepalive *keepalive);
/* Says whether messages to the peer are held up. True if it has echoed since the last call. */
bool keepalive_exchange(Keepalive *keepalive, bool backlogged);
