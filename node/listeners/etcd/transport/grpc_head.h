/* gRPC's headers: what a request's ask for, and the status in a response's. */
#pragma once

#include "node/listeners/etcd/rpc/rpc.h"
#include "node/listeners/etcd/transport/exchange.h"

/* The options point into the head. A failure lies in `made`, or is constant. */
const Failure *grpc_read_head(const RequestHead *head, RpcOptions *options, Refusal *made);
/* The same for one header that may be a timeout or metadata. */
const Failure *grpc_read_option(const Header *header, RpcOptions *options, Refusal *made);

/* NULL unless a message of this size, as protobuf, is too large for any method. */
const Failure *grpc_check_size(const Remote *remote, uint64_t size, Refusal *made);

void grpc_send_head(const Responder *responder, void *context);
/* Ends the response. NULL is success. */
void grpc_send_status(const Responder *responder, void *context, bool head_sent,
                      const Failure *failure);

/* Formats a failure's text into `made`. */
const Failure *grpc_failure(Refusal *made, Code code, const char *format, ...) PRINTF_LIKE(3, 4);
