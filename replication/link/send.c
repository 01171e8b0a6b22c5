/* A link's output. Frames gather in one buffer while the other is being sent. */
#include "replication/link/internal.h"

/* What a link may hold while the budget is spent, so that small replies keep flowing. */
#define SCARCE_ROOM_BYTES (16 * KIB)

bool link_budget_is_spent(const LinkBudget *budget)
{
    return atomic_load_explicit(&budget->output_bytes, memory_order_relaxed) >=
           budget->output_bytes_max;
}

size_t link_backlog(const Link *link)
{
    return atomic_load_explicit(&link->backlog, memory_order_relaxed);
}

uint64_t link_sent_bytes(Link *link)
{
    pthread_mutex_lock(&link->lock);
    uint64_t sent = link->output.sent_earlier + link->output.sent;
    pthread_mutex_unlock(&link->lock);
    return sent;
}

static bool is_roomy(const Link *link)
{
    size_t backlog = link_backlog(link);
    const LinkBudget *budget = link->options.budget;

    return backlog < link->options.room_bytes &&
           (backlog < SCARCE_ROOM_BYTES || budget == NULL || !link_budget_is_spent(budget));
}

bool link_has_room(Link *link)
{
    if (is_roomy(link)) {
        return true;
    }
    pthread_mutex_lock(&link->lock);
    bool roomy = is_roomy(link);
    link->output.wants_room |= !roomy;
    pthread_mutex_unlock(&link->lock);
    return roomy;
}

static void count_backlog(Link *link)
{
    const Output *output = &link->output;

    atomic_store_explicit(&link->backlog, output->queued.size + output->sending.size - output->sent,
                          memory_order_relaxed);
}

/* A flush that the socket takes whole leaves the shared counter untouched. */
static void charge_output(Link *link)
{
    Output *output = &link->output;
    size_t held = output->queued.size + output->sending.size;

    count_backlog(link);
    if (link->options.budget != NULL && held != output->charged) {
        link->options.budget->output_bytes += held - output->charged;
        output->charged = held;
    }
}

bool link_queue(Link *link, uint32_t id, Bytes body)
{
    pthread_mutex_lock(&link->lock);
    bool accepted = !link->closing;
    if (accepted) {
        Buffer *queued = &link->output.queued;

        buffer_reserve(queued, link_header_bytes(link) + body.size);
        if (link->transport == TRANSPORT_IPC) {
            *buffer_extend(queued, 1) = IPC_MESSAGE_MARK;
        }
        store_u64(buffer_extend(queued, sizeof(uint64_t)), sizeof id + body.size);
        store_u32(buffer_extend(queued, sizeof id), id);
        buffer_append(queued, body);
        count_backlog(link);
    }
    pthread_mutex_unlock(&link->lock);
    return accepted;
}

/* Moves on to the queued bytes once the others are sent. False if there is nothing to send. */
static bool refill(Link *link)
{
    Output *output = &link->output;

    if (output->sent == output->sending.size) {
        buffer_clear(&output->sending);
        output->sent_earlier += output->sent;
        output->sent = 0;
        if (link->open && output->queued.size > 0) {
            Buffer empty = output->sending;

            output->sending = output->queued;
            output->queued = empty;
        }
    }
    return output->sending.size > 0;
}

static void start_send(Link *link, nng_aio *aio)
{
    Output *output = &link->output;
    nng_iov rest = {output->sending.data + output->sent, output->sending.size - output->sent};

    (void)nng_aio_set_iov(aio, 1, &rest);
    nng_stream_send(link->stream, aio);
}

/* nng writes to a socket on the caller's thread, but wakes another to run the callback. An aio
 * without one wakes nobody. It has either completed, or is cancelled with nothing written; an
 * error shows again in the send that follows. */
static void attempt_send(Link *link)
{
    start_send(link, link->attempt);
    nng_aio_cancel(link->attempt);
    nng_aio_wait(link->attempt);
    link->output.sent += nng_aio_count(link->attempt);
}

void link_send_more(Link *link)
{
    Output *output = &link->output;

    if (link->closing || link->stream == NULL) {
        return;
    }
    while (!output->busy && refill(link)) {
        /* TLS may have begun a record, which must not be cancelled. */
        if (link->transport != TRANSPORT_TLS) {
            attempt_send(link);
        }
        if (output->sent < output->sending.size) {
            output->busy = true;
            link->operations++;
            start_send(link, link->send);
        }
    }
    charge_output(link);
    if (!output->busy && output->wants_room && is_roomy(link)) {
        output->busy = true;
        link->operations++;
        link_dispatch(link->send);
    }
}

void link_flush(Link *link)
{
    pthread_mutex_lock(&link->lock);
    link_send_more(link);
    pthread_mutex_unlock(&link->lock);
}

void link_on_sent(void *argument)
{
    Link *link = argument;
    Output *output = &link->output;
    int result = nng_aio_result(link->send);

    pthread_mutex_lock(&link->lock);
    if (result != 0) {
        link_begin_closing(link, link_describe_failure(result));
    }
    output->sent += nng_aio_count(link->send);
    count_backlog(link);
    if (!link->closing && output->wants_room && is_roomy(link)) {
        output->wants_room = false;
        pthread_mutex_unlock(&link->lock);
        if (link->options.events->drained != NULL) {
            link->options.events->drained(link->owner);
        }
        pthread_mutex_lock(&link->lock);
    }
    output->busy = false;
    link_send_more(link);
    link_end_operation(link);
}

void link_drop_output(Link *link)
{
    buffer_free(&link->output.queued);
    buffer_free(&link->output.sending);
    link->output.sent = 0;
    charge_output(link);
}
