/* A link's reader. Frames are handed on in place, from one buffer that grows only when bytes have
 * filled it: a length that the other side claims costs nothing. */
#include "replication/link/internal.h"
#include "wal/base/memory.h"

#include <time.h>

#define INPUT_BYTES_MIN (4 * KIB)
/* The most that is read at once, unless one frame is larger. The budget pays for more. */
#define RUN_BYTES_MAX (128 * KIB)

static Bytes unread(const Input *input)
{
    return bytes_after(buffer_bytes(&input->buffer), input->taken);
}

static void refuse(Link *link, const char *reason)
{
    pthread_mutex_lock(&link->lock);
    link_begin_closing(link, reason);
    pthread_mutex_unlock(&link->lock);
}

static void take_handshake(Link *link)
{
    uint8_t expected[HANDSHAKE_BYTES];
    Bytes bytes = unread(&link->input);

    handshake_write(expected, link->dialer != NULL ? PROTOCOL_REP : PROTOCOL_REQ);
    if (memcmp(bytes.data, expected, min_u64(bytes.size, sizeof expected)) != 0) {
        refuse(link, "The other side does not speak nng's REQ/REP protocol");
        return;
    }
    if (bytes.size < sizeof expected) {
        return;
    }
    link->input.taken += sizeof expected;

    pthread_mutex_lock(&link->lock);
    link->open = true;
    nng_aio_cancel(link->timer);
    link_send_more(link);
    pthread_mutex_unlock(&link->lock);
    if (link->options.events->opened != NULL) {
        link->options.events->opened(link->owner);
    }
}

static void resize_input(Link *link, size_t capacity)
{
    Input *input = &link->input;
    size_t charge = capacity > RUN_BYTES_MAX ? capacity : 0;

    input->buffer.data = memory_resize(input->buffer.data, capacity, 1);
    input->buffer.capacity = capacity;
    if (link->options.budget != NULL && charge != input->charged) {
        link->options.budget->input_bytes += charge - input->charged;
        input->charged = charge;
    }
}

static size_t grown_for_frame(const Input *input)
{
    return min_u64(4 * input->buffer.capacity, max_u64(input->frame_size, RUN_BYTES_MAX));
}

/* Whether a frame that has filled the whole buffer may have a larger one. */
static bool can_afford_frame(const Link *link)
{
    const Input *input = &link->input;
    const LinkBudget *budget = link->options.budget;
    size_t capacity = grown_for_frame(input);

    return budget == NULL || unread(input).size < input->buffer.capacity ||
           capacity <= RUN_BYTES_MAX ||
           budget->input_bytes + capacity - input->charged <= budget->input_bytes_max;
}

static void skip_frame(Link *link, uint32_t id, uint64_t body_bytes)
{
    link->input.taken += link_header_bytes(link);
    link->input.skipping = body_bytes;
    link->input.frame_size = 0;
    if (link->options.events->skipped != NULL) {
        link->options.events->skipped(link->owner, id, body_bytes);
    } else {
        refuse(link, "The other side sent a frame that is too large");
    }
}

/* False if more bytes are needed. */
static bool take_frame(Link *link)
{
    Input *input = &link->input;
    size_t header_bytes = link_header_bytes(link);
    size_t skipped = min_u64(input->skipping, unread(input).size);

    input->taken += skipped;
    input->skipping -= skipped;

    Bytes bytes = unread(input);
    if (bytes.size < header_bytes) {
        return false;
    }
    uint64_t length = load_u64(bytes.data + link_mark_bytes(link));
    uint32_t id = load_u32(bytes.data + header_bytes - sizeof id);
    if (length < sizeof id || (link_mark_bytes(link) > 0 && bytes.data[0] != IPC_MESSAGE_MARK)) {
        refuse(link, "The other side sent a malformed frame");
        return false;
    }
    uint64_t body_bytes = length - sizeof id;
    if (body_bytes > link->options.body_bytes_max) {
        skip_frame(link, id, body_bytes);
        return true;
    }
    if (bytes.size - header_bytes < body_bytes) {
        input->frame_size = header_bytes + body_bytes;
        if (can_afford_frame(link)) {
            return false;
        }
        skip_frame(link, id, body_bytes);
        return true;
    }
    input->frame_size = 0;
    input->taken += header_bytes + body_bytes;
    link->options.events->frame(link->owner, id, bytes_of(bytes.data + header_bytes, body_bytes));
    return true;
}

/* Changes every few milliseconds, and costs next to nothing. */
static long clock_tick(void)
{
    struct timespec now;

    clock_gettime(CLOCK_MONOTONIC_COARSE, &now);
    return now.tv_nsec;
}

/* True if it stopped for want of bytes. It also gives way when the clock ticks, so that a few
 * links with costly frames cannot keep all of nng's threads from the others. */
static bool take_run(Link *link)
{
    long began = clock_tick();
    bool starved = false;
    bool delivered = false;

    while (!starved && !link->paused && !link->closing && clock_tick() == began) {
        starved = !take_frame(link);
        delivered |= !starved;
    }
    if (delivered && link->options.events->run_ended != NULL) {
        link->options.events->run_ended(link->owner);
    }
    return starved;
}

/* Moves what is left to the front, and sizes the buffer by how much of it the last read used. */
static void make_space(Link *link)
{
    Input *input = &link->input;
    Buffer *buffer = &input->buffer;
    size_t used = buffer->size;

    if (input->taken > 0) {
        buffer->size -= input->taken;
        memmove(buffer->data, buffer->data + input->taken, buffer->size);
        input->taken = 0;
    }
    if (buffer->size == buffer->capacity) {
        resize_input(link, grown_for_frame(input));
    } else if (buffer->capacity > RUN_BYTES_MAX) {
        if (input->frame_size <= RUN_BYTES_MAX) {
            resize_input(link, RUN_BYTES_MAX);
        }
    } else if (used == buffer->capacity && used < RUN_BYTES_MAX) {
        resize_input(link, min_u64(4 * used, RUN_BYTES_MAX));
    } else if (buffer->size == 0 && used < buffer->capacity / 64 &&
               buffer->capacity > INPUT_BYTES_MIN) {
        resize_input(link, buffer->capacity / 2);
    }
}

void link_receive_more(Link *link)
{
    Buffer *buffer = &link->input.buffer;
    nng_iov space = {buffer->data + buffer->size, buffer->capacity - buffer->size};

    ASSERT(space.iov_len > 0);
    (void)nng_aio_set_iov(link->receive, 1, &space);
    nng_stream_recv(link->stream, link->receive);
}

void link_on_received(void *argument)
{
    Link *link = argument;
    int result = nng_aio_result(link->receive);

    if (result != 0) {
        refuse(link, link_describe_failure(result));
    }
    link->input.buffer.size += nng_aio_count(link->receive);
    if (!link->closing && !link->open) {
        take_handshake(link);
    }
    bool starved = !link->open || take_run(link);
    if (starved && !link->closing) {
        make_space(link);
    }
    atomic_store_explicit(&link->partial_bytes,
                          starved && link->input.charged > 0 ? link->input.buffer.size : 0,
                          memory_order_relaxed);

    pthread_mutex_lock(&link->lock);
    if (link->closing) {
        link_end_operation(link);
        return;
    }
    if (link->paused && link->open) {
        link->parked = true;
    } else if (starved) {
        link_receive_more(link);
    } else {
        link_dispatch(link->receive);
    }
    pthread_mutex_unlock(&link->lock);
}

size_t link_partial_bytes(const Link *link)
{
    return atomic_load_explicit(&link->partial_bytes, memory_order_relaxed);
}

void link_pause(Link *link)
{
    link->paused = true;
}

void link_resume(Link *link)
{
    pthread_mutex_lock(&link->lock);
    link->paused = false;
    if (link->parked) {
        link->parked = false;
        link_dispatch(link->receive);
    }
    pthread_mutex_unlock(&link->lock);
}

void link_drop_input(Link *link)
{
    if (link->options.budget != NULL) {
        link->options.budget->input_bytes -= link->input.charged;
    }
    buffer_free(&link->input.buffer);
}
