/* The requests of an HTTP/1 connection, out of bytes that come in any parts.
 *
 * libhttp-parser forgives much that a proxy in front may have read in another way: a bare LF, a
 * folded header, any two bytes after a chunk. So it is given only whole lines that were checked
 * here, and the bytes of bodies. */
#pragma once

#include "node/listeners/etcd/transport/exchange.h"

#include <http_parser.h>

/* Also for the trailers, and for a chunk's first line. */
#define HTTP1_HEAD_BYTES_MAX (32 * KIB)
#define HTTP1_HEADERS_MAX 128

typedef enum Http1Event {
    HTTP1_STARVED, /* the input is used up */
    HTTP1_HEAD,
    HTTP1_BODY,
    HTTP1_END,
    HTTP1_MALFORMED, /* where the next request starts is not known: read no more */
} Http1Event;

typedef enum Http1Phase {
    PHASE_REQUEST_LINE,
    PHASE_HEADERS,
    PHASE_CONTENT,
    PHASE_CHUNK_SIZE,
    PHASE_CHUNK_END,
    PHASE_TRAILERS,
    PHASE_ENDED,
} Http1Phase;

/* Starts as zeros. What an event leaves here lasts until the next call. */
typedef struct Http1Reader {
    /* Of HTTP1_HEAD. */
    RequestHead head;
    bool is_version_1_0;
    bool keeps_alive;
    bool expects_continue;
    /* Of HTTP1_BODY. It points into the input. */
    Bytes part;
    /* Of HTTP1_MALFORMED. */
    unsigned status;

    /* The rest is the reader's. */
    http_parser parser;
    Http1Phase phase;
    bool chunked;
    uint64_t content_left; /* of the body or the chunk */
    Buffer line;
    size_t lines_bytes; /* since the last content */
    Buffer texts;       /* the target, and each header's name and value, with a NUL after each */
    Buffer headers;
} Http1Reader;

/* Takes bytes off the input until it has an event. The error is HTTP1_MALFORMED's. */
Http1Event http1_read(Http1Reader *reader, Bytes *input, Error *error);
void http1_reader_free(Http1Reader *reader);
