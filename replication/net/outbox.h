/* The bytes that a stream has yet to send, and the bounds on them. They gather in one buffer while
 * the other is being sent.
 *
 * The stream's lock guards it, but for the two functions that say otherwise. */
#pragma once

#include "wal/base/bytes.h"

#include <stdatomic.h>

/* Bounds the memory of many streams together, and outlives them. */
typedef struct Budget {
    size_t bytes_max;
    atomic_size_t bytes;
} Budget;

/* Starts as zeros, but for the first two. */
typedef struct Outbox {
    size_t room_bytes;
    Budget *budget; /* may be NULL */
    Buffer queued;
    Buffer sending;
    size_t sent; /* of `sending` */
    uint64_t sent_in_all;
    size_t charged; /* to the budget */
    atomic_size_t backlog;
} Outbox;

static inline bool budget_is_spent(const Budget *budget)
{
    return atomic_load_explicit(&budget->bytes, memory_order_relaxed) >= budget->bytes_max;
}

void outbox_queue(Outbox *outbox, Bytes head, Bytes body);
/* Puts bytes before all that is queued, while nothing has been sent. */
void outbox_put_first(Outbox *outbox, Bytes bytes);
/* What to send next; perhaps nothing. While `held`, only what was put first. */
Bytes outbox_next(Outbox *outbox, bool held);
void outbox_note_sent(Outbox *outbox, size_t count);
/* After a flush: charges the budget for what the socket has not taken. */
void outbox_settle(Outbox *outbox);
void outbox_free(Outbox *outbox);

/* These two need no lock. */
size_t outbox_backlog(const Outbox *outbox);
bool outbox_has_room(const Outbox *outbox);
