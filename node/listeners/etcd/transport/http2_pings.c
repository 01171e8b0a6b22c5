#include "node/listeners/etcd/transport/http2_pings.h"

#include "replication/net/system.h"

#include <string.h>

/* A quarter of the window that a client begins with. */
#define LIGHT_BYTES_MAX (16 * KIB)

static const uint8_t TUNING[] = {2, 4, 16, 16, 9, 14, 7, 7};

PingOutcome http2_pings_take(Http2Pings *pings, nghttp2_session *library, const nghttp2_ping *ping)
{
    if (pings->due_ms == 0 && pings->data_bytes > 0 &&
        memcmp(ping->opaque_data, TUNING, sizeof TUNING) == 0) {
        pings->due_ms = system_monotonic_ms() + HTTP2_PING_HELD_MS;
        return pings->data_bytes <= LIGHT_BYTES_MAX ? PING_HELD : PING_ANSWERED;
    }
    return nghttp2_submit_ping(library, NGHTTP2_FLAG_ACK, ping->opaque_data) == 0 ? PING_ANSWERED
                                                                                  : PING_FLOODED;
}

bool http2_pings_review(Http2Pings *pings, nghttp2_session *library)
{
    if (pings->due_ms == 0 ||
        (pings->data_bytes <= LIGHT_BYTES_MAX && system_monotonic_ms() < pings->due_ms)) {
        return false;
    }
    *pings = (Http2Pings){0};
    return nghttp2_submit_ping(library, NGHTTP2_FLAG_ACK, TUNING) == 0;
}
