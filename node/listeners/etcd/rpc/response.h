/* A response in the making, whose memory counts among the listener's replies from its first byte.
 * It belongs to one thread at a time. All zeros is empty.
 *
 * A client's reads wait while it holds much, so free it before a read is tried again. */
#pragma once

#include "node/listeners/etcd/rpc/rpc.h"

typedef struct Response {
    Buffer encoded;
    size_t charged_bytes;
} Response;

/* Call it as the response grows, and at its end, with the bytes that making it takes beside. It
 * fails if the response is large and the others leave no room, or if gRPC could not carry it. */
const Failure *response_account(Response *response, const Rpc *rpc, size_t work_bytes);
/* These two leave it empty. */
void response_send(Response *response, Rpc *rpc);
void response_free(Response *response, const Rpc *rpc);
