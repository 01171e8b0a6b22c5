/* Tells peers that this node is alive while its heartbeats are held up: by a long turn of the core
 * thread, or behind a large message. Pulses have a thread and links of their own.
 * A peer echoes each, so both sides keep their patience.
 *
 * These functions belong to the core thread. */
#pragma once

#include "node/runtime/base/credentials.h"

typedef struct Pulses Pulses;
typedef struct Pulse Pulse;

Pulses *pulses_start(const Credentials *self, Millis interval_ms);
/* Closes the links, and waits for the thread. */
void pulses_stop(Pulses *pulses);

/* The core thread has ended a turn, and will end another within `sleep_ms` unless it is held up. */
void pulses_note_turn(Pulses *pulses, Millis now_ms, Millis sleep_ms);

Pulse *pulse_open(Pulses *pulses, MemberId peer, const char *address);
void pulse_close(Pulse *pulse);
/* Says whether messages to the peer are held up. True if it has echoed since the last call. */
bool pulse_exchange(Pulse *pulse, bool backlogged);
