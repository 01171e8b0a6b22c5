/* nghttp2, as this listener sets it up. */
#pragma once

#include <nghttp2/nghttp2.h>

typedef struct Http2Events {
    nghttp2_on_begin_frame_callback frame_begun;
    nghttp2_on_header_callback field;
    nghttp2_on_data_chunk_recv_callback data;
    nghttp2_on_frame_recv_callback frame_received;
    nghttp2_on_frame_send_callback frame_sent;
    nghttp2_on_stream_close_callback stream_closed;
    nghttp2_send_data_callback send_data;
} Http2Events;

/* Kubernetes opens a stream for each watch. */
#define HTTP2_STREAMS_MAX 16384

/* A server's session, with its first frames queued. It answers no ping and counts no reset by
 * itself. Both are for one thread. */
nghttp2_session *http2_library_open(const Http2Events *events, void *context);
void http2_library_close(nghttp2_session *library);
