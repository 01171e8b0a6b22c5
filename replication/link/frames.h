/* Cuts a link's input into frames; link.h has their layout. They are handed on in place, from one
 * buffer that grows only when bytes have filled it: a length that the other side claims costs
 * nothing. */
#pragma once

#include "replication/net/outbox.h"

#define FRAME_HEADER_BYTES_MAX (1 + sizeof(uint64_t) + sizeof(uint32_t))

/* Starts as zeros, but for the first three. */
typedef struct FrameReader {
    bool marked; /* as on ipc:// */
    size_t body_bytes_max;
    Budget *budget; /* may be NULL */
    Buffer buffer;
    size_t taken;      /* from the front of the buffer */
    size_t frame_size; /* with its header, of the frame that has partly arrived; or 0 */
    uint64_t skipping; /* bytes of a dropped frame that are still to come */
    size_t charged;    /* to the budget */
} FrameReader;

typedef enum FrameKind {
    FRAME_KIND_NONE, /* more bytes are needed */
    FRAME_KIND_WHOLE,
    FRAME_KIND_SKIPPED, /* it is too large, or does not fit in the budget now */
    FRAME_KIND_MALFORMED,
} FrameKind;

typedef struct Frame {
    FrameKind kind;
    uint32_t id;
    uint64_t body_bytes;
    const uint8_t *body; /* of a whole one, until frames_make_space */
} Frame;

/* Writes a frame's header to `space`, which has room for the largest. */
Bytes frames_header(bool marked, uint32_t id, size_t body_bytes, uint8_t *space);

static inline Bytes frames_unread(const FrameReader *reader)
{
    return bytes_after(buffer_bytes(&reader->buffer), reader->taken);
}

Frame frames_take(FrameReader *reader);
/* After FRAME_KIND_NONE: leaves space past the end of the buffer, for the caller to fill. */
void frames_make_space(FrameReader *reader);
/* What has come of a large frame whose rest is awaited, or 0. */
size_t frames_partial_bytes(const FrameReader *reader);
void frames_free(FrameReader *reader);
