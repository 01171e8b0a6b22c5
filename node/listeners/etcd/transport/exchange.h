/* One request and its response, between either version of HTTP and what serves it: gRPC, or the
 * JSON gateway. All of it belongs to the thread of the connection's stream. */
#pragma once

#include "node/listeners/etcd/transport/protocol.h"

/* The name is in lower case. */
typedef struct Header {
    Bytes name;
    Bytes value;
} Header;

/* An initializer, from two string literals. */
#define HEADER(name, value)                             \
    {                                                   \
        {(const uint8_t *)(name), sizeof(name) - 1},    \
        {                                               \
            (const uint8_t *)(value), sizeof(value) - 1 \
        }                                               \
    }

typedef struct Headers {
    const Header *items;
    size_t count;
    bool constant; /* their bytes are never freed, so they need not be copied */
} Headers;

typedef struct RequestHead {
    Bytes method;
    Bytes target; /* the path and the query, as sent */
    Bytes host;   /* `Host`, or `:authority` */
    Headers headers;
} RequestHead;

/* HTTP's side. These only queue: they never call the handler. */
typedef struct Responder {
    /* Comes first, and once. HTTP adds the headers that frame the body. */
    void (*head)(void *context, unsigned status, Headers headers);
    /* Takes the bytes over, and leaves the buffer empty. Charges the client for them until they
     * are passed on to the stream. */
    void (*body)(void *context, Buffer *part);
    /* Comes last, perhaps before the request has ended. HTTP/1.1 drops the trailers. HTTP/2 takes
     * them with no head too, and sends them as the head of an empty 200. */
    void (*end)(void *context, Headers trailers);
    /* Whether little of the body is still with it. After a no, `drained` follows. */
    bool (*has_room)(void *context);
} Responder;

/* The serving side. After the response's end, only `close` comes. */
typedef struct Handler {
    /* The head is borrowed. It may respond at once. Returns the exchange. */
    void *(*open)(const Remote *remote, const RequestHead *head, const Responder *responder,
                  void *context);
    /* The next part of the body, borrowed. The handler bounds what it keeps. */
    void (*receive)(void *exchange, Bytes part);
    void (*request_ended)(void *exchange);
    void (*drained)(void *exchange);
    /* Once and last: the response has been passed on, or the client has given up. The responder
     * is not to be called any more. */
    void (*close)(void *exchange);
} Handler;

extern const Handler GATEWAY_HANDLER;
extern const Handler GRPC_HANDLER;

/* The first value of that name. Its data is NULL if there is none. */
static inline Bytes headers_find(Headers headers, const char *name)
{
    Bytes wanted = bytes_of_string(name);

    for (size_t i = 0; i < headers.count; i++) {
        if (bytes_equal(headers.items[i].name, wanted)) {
            return headers.items[i].value;
        }
    }
    return (Bytes){0};
}
