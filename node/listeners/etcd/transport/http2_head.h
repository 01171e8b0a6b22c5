/* Gathers the fields of one request's head, as HPACK gives them out. They are unchecked, and may
 * hold any byte. All zeros is empty. */
#pragma once

#include "node/listeners/etcd/transport/exchange.h"

/* As HTTP/2 counts them: 32 bytes for each field, and its name and value. */
#define HTTP2_HEAD_BYTES_MAX (16 * KIB)

typedef struct Http2Head {
    Buffer text;
    Buffer fields; /* each a Header, with only its sizes until the end */
    size_t bytes;  /* counts on past the limit, where nothing more is kept */
} Http2Head;

void http2_head_clear(Http2Head *head);
void http2_head_add(Http2Head *head, Bytes name, Bytes value);
/* It points into `head`. */
RequestHead http2_head_finish(Http2Head *head);
void http2_head_free(Http2Head *head);
