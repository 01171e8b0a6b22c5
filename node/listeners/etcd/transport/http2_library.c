#include "node/listeners/etcd/transport/http2_library.h"

#include "node/listeners/etcd/transport/http2_head.h"
#include "node/listeners/etcd/transport/spares.h"
#include "wal/base/memory.h"

/* No request waits for a window. The handlers bound what they keep. */
#define STREAM_WINDOW_BYTES (4 * MIB)
#define CONNECTION_WINDOW_BYTES (16 * MIB)

static void *allocate(size_t size, void *unused)
{
    (void)unused;
    return spares_take(size);
}

static void release(void *block, void *unused)
{
    (void)unused;
    spares_give(block);
}

static void *allocate_zeroed(size_t count, size_t size, void *unused)
{
    (void)unused;
    return memory_zeroed(count, size);
}

static void *resize(void *block, size_t size, void *unused)
{
    (void)unused;
    return memory_resize(block, size, 1);
}

static nghttp2_session_callbacks *make_callbacks(const Http2Events *events)
{
    nghttp2_session_callbacks *callbacks = NULL;
    int failure = nghttp2_session_callbacks_new(&callbacks);

    ASSERT(failure == 0);
    nghttp2_session_callbacks_set_on_begin_frame_callback(callbacks, events->frame_begun);
    nghttp2_session_callbacks_set_on_header_callback(callbacks, events->field);
    nghttp2_session_callbacks_set_on_data_chunk_recv_callback(callbacks, events->data);
    nghttp2_session_callbacks_set_on_frame_recv_callback(callbacks, events->frame_received);
    nghttp2_session_callbacks_set_on_frame_send_callback(callbacks, events->frame_sent);
    nghttp2_session_callbacks_set_on_stream_close_callback(callbacks, events->stream_closed);
    nghttp2_session_callbacks_set_send_data_callback(callbacks, events->send_data);
    return callbacks;
}

static nghttp2_option *make_options(void)
{
    nghttp2_option *options = NULL;
    int failure = nghttp2_option_new(&options);

    ASSERT(failure == 0);
    nghttp2_option_set_no_closed_streams(options, 1);
    nghttp2_option_set_no_auto_ping_ack(options, 1);
    /* etcd's Go client before 3.5 sends a whole URL as :authority, which HTTP's rules refuse. */
    nghttp2_option_set_no_http_messaging(options, 1);
#ifdef NGHTTP2_LIMITS_RESETS
    /* Its own limit of 1,000 would part with a client that only closes its watches. */
    nghttp2_option_set_stream_reset_rate_limit(options, UINT64_MAX, 0);
#endif
    return options;
}

nghttp2_session *http2_library_open(const Http2Events *events, void *context)
{
    static const nghttp2_settings_entry settings[] = {
        {NGHTTP2_SETTINGS_MAX_CONCURRENT_STREAMS, HTTP2_STREAMS_MAX},
        {NGHTTP2_SETTINGS_INITIAL_WINDOW_SIZE, STREAM_WINDOW_BYTES},
        {NGHTTP2_SETTINGS_MAX_HEADER_LIST_SIZE, HTTP2_HEAD_BYTES_MAX},
        {NGHTTP2_SETTINGS_NO_RFC7540_PRIORITIES, 1},
    };
    nghttp2_mem memory = {NULL, allocate, release, allocate_zeroed, resize};
    nghttp2_session_callbacks *callbacks = make_callbacks(events);
    nghttp2_option *options = make_options();
    nghttp2_session *library = NULL;
    bool opened =
        nghttp2_session_server_new3(&library, callbacks, context, options, &memory) == 0 &&
        nghttp2_submit_settings(library, NGHTTP2_FLAG_NONE, settings, COUNT_OF(settings)) == 0 &&
        nghttp2_session_set_local_window_size(library, NGHTTP2_FLAG_NONE, 0,
                                              CONNECTION_WINDOW_BYTES) == 0;

    ASSERT(opened);
    nghttp2_option_del(options);
    nghttp2_session_callbacks_del(callbacks);
    return library;
}

/* So a thread keeps nothing once its last client has left. */
void http2_library_close(nghttp2_session *library)
{
    nghttp2_session_del(library);
    spares_release();
}
