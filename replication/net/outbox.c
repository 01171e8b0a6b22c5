#include "replication/net/outbox.h"

/* What a stream may hold while the budget is spent, so that small replies keep flowing. */
#define SCARCE_ROOM_BYTES (16 * KIB)

static void count_backlog(Outbox *outbox)
{
    atomic_store_explicit(&outbox->backlog,
                          outbox->queued.size + outbox->sending.size - outbox->sent,
                          memory_order_relaxed);
}

void outbox_queue(Outbox *outbox, Bytes head, Bytes body)
{
    buffer_reserve(&outbox->queued, head.size + body.size);
    buffer_append(&outbox->queued, head);
    buffer_append(&outbox->queued, body);
    count_backlog(outbox);
}

void outbox_put_first(Outbox *outbox, Bytes bytes)
{
    ASSERT(outbox->sent_in_all == 0);
    buffer_append(&outbox->sending, bytes);
    count_backlog(outbox);
}

Bytes outbox_next(Outbox *outbox, bool held)
{
    if (outbox->sending.size == 0 && outbox->queued.size > 0 && !held) {
        Buffer empty = outbox->sending;

        outbox->sending = outbox->queued;
        outbox->queued = empty;
    }
    return bytes_after(buffer_bytes(&outbox->sending), outbox->sent);
}

void outbox_note_sent(Outbox *outbox, size_t count)
{
    outbox->sent += count;
    outbox->sent_in_all += count;
    if (outbox->sent == outbox->sending.size) {
        buffer_clear(&outbox->sending);
        outbox->sent = 0;
    }
    count_backlog(outbox);
}

/* A flush that the socket takes whole leaves the shared counter untouched. */
void outbox_settle(Outbox *outbox)
{
    size_t held = outbox->queued.size + outbox->sending.size;

    if (outbox->budget != NULL && held != outbox->charged) {
        outbox->budget->bytes += held - outbox->charged;
        outbox->charged = held;
    }
}

void outbox_free(Outbox *outbox)
{
    buffer_free(&outbox->queued);
    buffer_free(&outbox->sending);
    outbox->sent = 0;
    count_backlog(outbox);
    outbox_settle(outbox);
}

size_t outbox_backlog(const Outbox *outbox)
{
    return atomic_load_explicit(&outbox->backlog, memory_order_relaxed);
}

bool outbox_has_room(const Outbox *outbox)
{
    size_t backlog = outbox_backlog(outbox);

    return backlog < outbox->room_bytes && (backlog < SCARCE_ROOM_BYTES || outbox->budget == NULL ||
                                            !budget_is_spent(outbox->budget));
}
