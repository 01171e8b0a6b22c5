#include "replication/link/frames.h"

#include "wal/base/memory.h"

#define IPC_MESSAGE_MARK 1
#define INPUT_BYTES_MIN (4 * KIB)
/* The most that is read at once, unless one frame is larger. The budget pays for more. */
#define RUN_BYTES_MAX (128 * KIB)

static size_t header_size(bool marked)
{
    return FRAME_HEADER_BYTES_MAX - !marked;
}

Bytes frames_header(bool marked, uint32_t id, size_t body_bytes, uint8_t *space)
{
    space[0] = IPC_MESSAGE_MARK;
    store_u64(space + marked, sizeof id + body_bytes);
    store_u32(space + marked + sizeof(uint64_t), id);
    return bytes_of(space, header_size(marked));
}

static void resize(FrameReader *reader, size_t capacity)
{
    size_t charge = capacity > RUN_BYTES_MAX ? capacity : 0;

    reader->buffer.data = memory_resize(reader->buffer.data, capacity, 1);
    reader->buffer.capacity = capacity;
    if (reader->budget != NULL && charge != reader->charged) {
        reader->budget->bytes += charge - reader->charged;
        reader->charged = charge;
    }
}

static size_t grown_for_frame(const FrameReader *reader)
{
    return min_u64(4 * reader->buffer.capacity, max_u64(reader->frame_size, RUN_BYTES_MAX));
}

/* Whether a frame that has filled the whole buffer may have a larger one. */
static bool can_afford_frame(const FrameReader *reader)
{
    const Budget *budget = reader->budget;
    size_t capacity = grown_for_frame(reader);

    return budget == NULL || frames_unread(reader).size < reader->buffer.capacity ||
           capacity <= RUN_BYTES_MAX ||
           budget->bytes + capacity - reader->charged <= budget->bytes_max;
}

/* The frame's header is unread, and so many bytes follow it. */
static FrameKind take_body(FrameReader *reader, uint64_t body_bytes, size_t bytes_at_hand)
{
    size_t header_bytes = header_size(reader->marked);
    bool fits = body_bytes <= reader->body_bytes_max;

    if (fits && bytes_at_hand >= body_bytes) {
        reader->frame_size = 0;
        reader->taken += header_bytes + body_bytes;
        return FRAME_KIND_WHOLE;
    }
    reader->frame_size = header_bytes + body_bytes;
    if (fits && can_afford_frame(reader)) {
        return FRAME_KIND_NONE;
    }
    reader->frame_size = 0;
    reader->taken += header_bytes;
    reader->skipping = body_bytes;
    return FRAME_KIND_SKIPPED;
}

Frame frames_take(FrameReader *reader)
{
    size_t header_bytes = header_size(reader->marked);
    size_t skipped = min_u64(reader->skipping, frames_unread(reader).size);

    reader->taken += skipped;
    reader->skipping -= skipped;

    Bytes bytes = frames_unread(reader);
    if (bytes.size < header_bytes) {
        return (Frame){FRAME_KIND_NONE};
    }
    uint64_t length = load_u64(bytes.data + reader->marked);
    uint32_t id = load_u32(bytes.data + header_bytes - sizeof id);
    if (length < sizeof id || (reader->marked && bytes.data[0] != IPC_MESSAGE_MARK)) {
        return (Frame){FRAME_KIND_MALFORMED};
    }
    return (Frame){take_body(reader, length - sizeof id, bytes.size - header_bytes), id,
                   length - sizeof id, bytes.data + header_bytes};
}

/* Moves what is left to the front, and sizes the buffer by how much of it the last read used. */
void frames_make_space(FrameReader *reader)
{
    Buffer *buffer = &reader->buffer;
    size_t used = buffer->size;

    if (reader->taken > 0) {
        buffer->size -= reader->taken;
        memmove(buffer->data, buffer->data + reader->taken, buffer->size);
        reader->taken = 0;
    }
    if (buffer->capacity == 0) {
        resize(reader, INPUT_BYTES_MIN);
    } else if (buffer->size == buffer->capacity) {
        resize(reader, grown_for_frame(reader));
    } else if (buffer->capacity > RUN_BYTES_MAX) {
        if (reader->frame_size <= RUN_BYTES_MAX) {
            resize(reader, RUN_BYTES_MAX);
        }
    } else if (used == buffer->capacity && used < RUN_BYTES_MAX) {
        resize(reader, min_u64(4 * used, RUN_BYTES_MAX));
    } else if (buffer->size == 0 && used > 0 && used < buffer->capacity / 64 &&
               buffer->capacity > INPUT_BYTES_MIN) {
        resize(reader, buffer->capacity / 2);
    }
}

size_t frames_partial_bytes(const FrameReader *reader)
{
    return reader->frame_size > 0 && reader->charged > 0 ? frames_unread(reader).size : 0;
}

void frames_free(FrameReader *reader)
{
    if (reader->budget != NULL) {
        reader->budget->bytes -= reader->charged;
    }
    buffer_free(&reader->buffer);
}
