/* Answers pings: at once, but for the one by which Go's gRPC tunes its window.
 *
 * That client sends one after each response unless the last is still open, which doubles the system
 * calls of a client that makes one request at a time. So its answer is held back while too little
 * is sent for the window to matter. All zeros is a new connection. */
#pragma once

#include "wal/base/base.h"

#include <nghttp2/nghttp2.h>

#define HTTP2_PING_HELD_MS 1000

typedef struct Http2Pings {
    size_t data_bytes; /* the caller adds what it sends */
    Millis due_ms;     /* of the answer that is held, or 0 */
} Http2Pings;

typedef enum PingOutcome {
    PING_ANSWERED,
    PING_HELD, /* call http2_pings_review when its time is up */
    PING_FLOODED,
} PingOutcome;

PingOutcome http2_pings_take(Http2Pings *pings, nghttp2_session *library, const nghttp2_ping *ping);
/* Queues the answer that is held, if it is due. False if there is none to send. */
bool http2_pings_review(Http2Pings *pings, nghttp2_session *library);
