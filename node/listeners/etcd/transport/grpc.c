/* One call of gRPC: an exchange of HTTP/2 whose bodies are messages, each behind a prefix.
 *
 *     u8   1 if the message is compressed
 *     u32  the message's size
 */
#include "node/listeners/etcd/methods/table.h"
#include "node/listeners/etcd/transport/grpc_head.h"
#include "node/listeners/etcd/transport/spares.h"

#define PREFIX_BYTES 5
/* A stranger's message is received up to this size. */
#define UNAUTHENTICATED_BYTES_MAX (16 * KIB)
/* Up to this size, moving a response aside for its prefix costs less than a part of its own. */
#define MOVED_BYTES_MAX (8 * KIB)

typedef struct GrpcCall {
    const Remote *remote;
    const Responder *responder;
    void *context;
    Rpc *rpc; /* NULL if it was refused */
    bool head_sent;
    bool finished;
    bool takes_many;
    /* It has its only message, which may have taken effect: no fault in the rest can undo that. */
    bool sated;

    /* The message that is arriving. */
    uint8_t prefix[PREFIX_BYTES];
    size_t prefix_bytes;
    Buffer partial;

    size_t token_size;
    uint8_t token[];
} GrpcCall;

static void drop_partial(GrpcCall *call)
{
    if (call->partial.size > 0) {
        client_unreserve(call->remote->client, call->partial.size);
        buffer_free(&call->partial);
    }
    call->prefix_bytes = 0;
}

static void send_message(void *context, Buffer *response)
{
    GrpcCall *call = context;
    size_t size = response->size;
    Buffer apart = {0};
    Buffer *first = size <= MOVED_BYTES_MAX ? response : &apart;

    ASSERT(size <= UINT32_MAX);
    if (!call->head_sent) {
        call->head_sent = true;
        grpc_send_head(call->responder, call->context);
    }
    buffer_extend(first, PREFIX_BYTES);
    memmove(first->data + PREFIX_BYTES, first->data, first->size - PREFIX_BYTES);
    first->data[0] = 0;
    store_u32(first->data + 1, (uint32_t)size);
    call->responder->body(call->context, first);
    if (first != response) {
        call->responder->body(call->context, response);
    }
}

static void finish(void *context, const Failure *failure)
{
    GrpcCall *call = context;

    call->finished = true;
    grpc_send_status(call->responder, call->context, call->head_sent, failure);
}

static bool has_room(void *context)
{
    GrpcCall *call = context;

    return call->responder->has_room(call->context);
}

static void *open_call(const Remote *remote, const RequestHead *head, const Responder *responder,
                       void *context)
{
    static const Carrier carrier = {send_message, finish, has_room};
    RpcOptions options;
    Refusal made;
    const Failure *failure = grpc_read_head(head, &options, &made);
    GrpcCall *call = spares_take(sizeof *call + options.token.size);

    *call = (GrpcCall){.remote = remote,
                       .responder = responder,
                       .context = context,
                       .token_size = options.token.size};
    if (options.token.size > 0) {
        memcpy(call->token, options.token.data, options.token.size);
    }
    if (remote->client == NULL) {
        failure = remote->refusal;
    }
    const Method *method = failure == NULL ? method_for_grpc(head->target, &failure) : NULL;

    if (method != NULL) {
        call->takes_many = method->client_streams;
        call->rpc = rpc_open(remote->client, method, &options, &carrier, call);
    } else {
        finish(call, failure);
    }
    return call;
}

static const Failure *check_prefix(const GrpcCall *call, Refusal *made)
{
    uint32_t size = load_u32(call->prefix + 1);
    const Failure *failure = grpc_check_size(call->remote, size, made);

    if (failure != NULL) {
        return failure;
    }
    if (call->prefix[0] == 1) {
        return grpc_failure(made, CODE_INTERNAL,
                            "grpc: compressed flag set with identity or empty encoding");
    }
    if (call->prefix[0] != 0) {
        return grpc_failure(made, CODE_INTERNAL, "grpc: received unexpected payload format %u",
                            call->prefix[0]);
    }
    return size <= UNAUTHENTICATED_BYTES_MAX
               ? NULL
               : client_authenticate(call->remote->client, bytes_of(call->token, call->token_size));
}

/* These two take what they need off the front of `rest`. */
static const Failure *take_prefix(GrpcCall *call, Bytes *rest, Refusal *made)
{
    size_t count = min_u64(rest->size, PREFIX_BYTES - call->prefix_bytes);

    memcpy(call->prefix + call->prefix_bytes, rest->data, count);
    call->prefix_bytes += count;
    *rest = bytes_after(*rest, count);
    return call->prefix_bytes == PREFIX_BYTES ? check_prefix(call, made) : NULL;
}

static const Failure *take_message(GrpcCall *call, Bytes *rest)
{
    size_t size = load_u32(call->prefix + 1);
    Bytes message = bytes_of(rest->data, min_u64(rest->size, size - call->partial.size));

    *rest = bytes_after(*rest, message.size);
    if (message.size < size) {
        if (message.size > 0 && !client_reserve(call->remote->client, message.size)) {
            return &FAILURE_TOO_MANY_REQUESTS;
        }
        buffer_append(&call->partial, message);
        message = buffer_bytes(&call->partial);
    }
    if (message.size == size) {
        rpc_receive(call->rpc, message);
        call->sated = !call->takes_many;
        drop_partial(call);
    }
    return NULL;
}

static void receive(void *exchange, Bytes rest)
{
    GrpcCall *call = exchange;
    const Failure *failure = NULL;
    Refusal made;

    while (rest.size > 0 && failure == NULL && !call->finished && !call->sated) {
        if (call->prefix_bytes < PREFIX_BYTES) {
            failure = take_prefix(call, &rest, &made);
        }
        if (call->prefix_bytes == PREFIX_BYTES && failure == NULL) {
            failure = take_message(call, &rest);
        }
    }
    if (failure != NULL) {
        drop_partial(call);
        rpc_end(call->rpc, failure);
    }
}

static void end_request(void *exchange)
{
    static const Failure cut_short = {CODE_INTERNAL, "unexpected EOF"};
    GrpcCall *call = exchange;

    if (call->prefix_bytes > 0) {
        drop_partial(call);
        rpc_end(call->rpc, &cut_short);
    } else {
        rpc_half_close(call->rpc);
    }
}

static void wake(void *exchange)
{
    rpc_wake(((GrpcCall *)exchange)->rpc);
}

static void close_call(void *exchange)
{
    GrpcCall *call = exchange;

    drop_partial(call);
    if (call->rpc != NULL) {
        rpc_close(call->rpc);
    }
    spares_give(call);
}

const Handler GRPC_HANDLER = {
    .open = open_call,
    .receive = receive,
    .request_ended = end_request,
    .drained = wake,
    .close = close_call,
};
