/* The response on one stream of HTTP/2: what its handler gives, as nghttp2 asks for it. */
#pragma once

#include "node/listeners/etcd/transport/exchange.h"
#include "node/listeners/etcd/transport/unsent.h"

#include <nghttp2/nghttp2.h>

typedef struct Http2Response {
    nghttp2_session *library;
    int32_t id;
    bool omits_body; /* the method is HEAD */
    bool begun;
    bool ended;
    bool deferred; /* nghttp2 waits to hear of more */
    bool wants_room;
    size_t body_bytes; /* so far */
    Unsent unsent;
    Headers trailers; /* its own copy, unless they are constant */
} Http2Response;

/* Its context is an Http2Response. */
extern const Responder HTTP2_RESPONDER;

void http2_response_init(Http2Response *response, nghttp2_session *library, int32_t id,
                         Client *client);
void http2_response_free(Http2Response *response);

/* For nghttp2's callback that sends DATA, whose source is the response. True if the handler is now
 * owed its `drained`. */
bool http2_response_pass_on(Http2Response *response, Stream *stream, Bytes frame_head, size_t size);
