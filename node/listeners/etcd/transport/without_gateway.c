/* DELETE THIS FILE when the gateway defines these two. Until then only gRPC is served. */
#include "node/listeners/etcd/transport/exchange.h"

static void *open_session(const Remote *remote)
{
    stream_close(remote->stream, "Only HTTP/2 is served");
    return NULL;
}

static bool never(void *session)
{
    (void)session;
    return false;
}

static void ignore_bytes(void *session, Bytes bytes)
{
    (void)session, (void)bytes;
}

static void ignore(void *session)
{
    (void)session;
}

static void *open_exchange(const Remote *remote, const RequestHead *head,
                           const Responder *responder, void *context)
{
    (void)remote, (void)head;
    responder->head(context, 404, (Headers){0});
    responder->end(context, (Headers){0});
    return NULL;
}

const Protocol HTTP1_PROTOCOL = {open_session, never, ignore_bytes, never, .close = ignore};
const Handler GATEWAY_HANDLER = {open_exchange, .close = ignore};
