/* What a request that is not gRPC asks for: a method in JSON, a probe, or the version. */
#include "node/listeners/etcd/methods/status.h"
#include "node/listeners/etcd/methods/table.h"
#include "node/listeners/etcd/transport/gateway_reply.h"
#include "node/listeners/etcd/transport/grpc_head.h"
#include "node/listeners/etcd/transport/json_decode.h"
#include "node/listeners/etcd/transport/probes.h"
#include "node/listeners/guard.h"
#include "wal/base/memory.h"
#include "wal/base/text.h"

#include <http_parser.h>

/* Beside twice the largest request, which leaves room for base64, names and spaces. */
#define TEXT_OVERHEAD_BYTES (512 * KIB)
/* A stranger's message is received up to this size. */
#define UNAUTHENTICATED_BYTES_MAX (16 * KIB)

typedef struct Exchange {
    const Remote *remote;
    const Responder *responder;
    void *context;
    Rpc *rpc;             /* NULL if it was answered at once */
    const Method *method; /* NULL for a probe too; the rest is for a method */
    GatewayReply reply;
    Buffer token;

    /* The message that is arriving. A single one waits for the request's end. */
    JsonSplitter splitter;
    Buffer text;
    bool has_message;
} Exchange;

static bool is(Bytes bytes, const char *text)
{
    return bytes_equal(bytes, bytes_of_string(text));
}

static bool take_prefix(Bytes *bytes, const char *prefix)
{
    bool found = bytes_start_with(*bytes, bytes_of_string(prefix));

    *bytes = bytes_after(*bytes, found ? strlen(prefix) : 0);
    return found;
}

static const Failure *read_options(Headers headers, RpcOptions *options, Refusal *made)
{
    const Failure *failure = NULL;

    for (size_t i = 0; i < headers.count && failure == NULL; i++) {
        Header header = headers.items[i];

        if (is(header.name, "authorization") || is(header.name, "grpc-timeout") ||
            take_prefix(&header.name, "grpc-metadata-")) {
            failure = grpc_read_option(&header, options, made);
        }
    }
    if (failure != NULL) {
        made->failure.code = CODE_INVALID_ARGUMENT;
    }
    return failure;
}

static Status guard(const Remote *remote, const RequestHead *head, Error *error)
{
    if (remote->on_loopback) {
        TRY(guard_host(head->host, error));
    }
    return guard_origin(head->host, headers_find(head->headers, "origin"),
                        headers_find(head->headers, "sec-fetch-site"), error);
}

static void refuse_path(const Exchange *exchange, Bytes path)
{
    Error error;

    error_format(&error, STATUS_NOT_FOUND, "there is nothing at %s", text_quote(path).text);
    if (is(path, "/v2") || take_prefix(&path, "/v2/")) {
        error_format_hint(&error, "etcd's v2 API is not served, so have the client use v3");
    } else if (is(path, "/metrics") || take_prefix(&path, "/v1/")) {
        error_format_hint(&error, "ask the node's HTTP address, which --http sets");
    } else {
        error_format_hint(&error, "POST to etcd's methods, such as /v3/kv/range");
    }
    gateway_refuse(exchange->responder, exchange->context, HTTP_STATUS_NOT_FOUND, CODE_NOT_FOUND,
                   &error);
}

static bool allows(const Exchange *exchange, const RequestHead *head, const char *method)
{
    bool allowed = is(head->method, method);

    if (!allowed) {
        gateway_refuse_method(exchange->responder, exchange->context, method);
    }
    return allowed;
}

static void send_version(const Exchange *exchange)
{
    Buffer body = {0};

    buffer_printf(&body, "{\"etcdserver\":\"%s\",\"etcdcluster\":\"%s\"}", ETCD_VERSION,
                  ETCD_CLUSTER_VERSION);
    gateway_respond(exchange->responder, exchange->context, HTTP_STATUS_OK, CONTENT_JSON, &body);
}

static void open_method(Exchange *exchange, const Method *method, const RpcOptions *options)
{
    Client *client = exchange->remote->client;

    exchange->method = method;
    buffer_append(&exchange->token, options->token);
    gateway_reply_init(&exchange->reply, exchange->responder, exchange->context, client, method);
    exchange->rpc = rpc_open(client, method, options, &GATEWAY_CARRIER, &exchange->reply);
}

static const Method *find_method(Bytes path, const Failure **failure)
{
    bool is_v3 = take_prefix(&path, "/v3/") || take_prefix(&path, "/v3beta/") ||
                 take_prefix(&path, "/v3alpha/");

    return is_v3 ? method_for_gateway(path, failure) : NULL;
}

static void route(Exchange *exchange, const RequestHead *head, const RpcOptions *options)
{
    const uint8_t *mark = memchr(head->target.data, '?', head->target.size);
    Bytes path = bytes_of(head->target.data,
                          mark != NULL ? (size_t)(mark - head->target.data) : head->target.size);
    const Failure *failure = NULL;
    const Method *method = find_method(path, &failure);
    ProbePlan plan;

    if (method != NULL) {
        if (allows(exchange, head, "POST")) {
            open_method(exchange, method, options);
        }
    } else if (failure != NULL) {
        gateway_fail(exchange->responder, exchange->context, failure);
    } else if (probe_plan(path, bytes_after(head->target, path.size), &plan)) {
        if (allows(exchange, head, "GET")) {
            exchange->rpc = probe_open(exchange->remote->client, plan, options, exchange->responder,
                                       exchange->context);
        }
    } else if (!is(path, "/version")) {
        refuse_path(exchange, path);
    } else if (allows(exchange, head, "GET")) {
        send_version(exchange);
    }
}

static void *open_exchange(const Remote *remote, const RequestHead *head,
                           const Responder *responder, void *context)
{
    Exchange *exchange = NEW(Exchange);
    RpcOptions options = {0};
    Refusal made;
    Error error;
    const Failure *failure =
        remote->client == NULL ? remote->refusal : read_options(head->headers, &options, &made);

    *exchange = (Exchange){remote, responder, context};
    if (guard(remote, head, &error) != STATUS_OK) {
        gateway_refuse(responder, context, HTTP_STATUS_FORBIDDEN, CODE_PERMISSION_DENIED, &error);
    } else if (failure != NULL) {
        gateway_fail(responder, context, failure);
    } else {
        route(exchange, head, &options);
    }
    return exchange;
}

static void drop_text(Exchange *exchange)
{
    if (exchange->text.size > 0) {
        client_unreserve(exchange->remote->client, exchange->text.size);
    }
    buffer_free(&exchange->text);
}

static const Failure *keep_text(Exchange *exchange, Bytes part)
{
    Client *client = exchange->remote->client;
    uint64_t request_bytes_max = exchange->remote->shared->configuration->etcd.max_request_bytes;
    size_t size = exchange->text.size + part.size;
    const Failure *failure = NULL;

    if (size > 2 * min_u64(request_bytes_max, JSON_DECODE_BYTES_MAX / 4) + TEXT_OVERHEAD_BYTES) {
        return &FAILURE_REQUEST_TOO_LARGE;
    }
    if (size > UNAUTHENTICATED_BYTES_MAX && exchange->text.size <= UNAUTHENTICATED_BYTES_MAX) {
        failure = client_authenticate(client, buffer_bytes(&exchange->token));
    }
    if (failure == NULL && !client_reserve(client, part.size)) {
        failure = &FAILURE_TOO_MANY_REQUESTS;
    }
    if (failure == NULL) {
        buffer_append(&exchange->text, part);
    }
    return failure;
}

/* No text is a message with no fields. */
static void pass_message(Exchange *exchange)
{
    Bytes text = exchange->text.size > 0 ? buffer_bytes(&exchange->text) : bytes_of_string("{}");
    Buffer encoded = {0};
    Refusal made;
    Error error;
    Status status = json_decode(exchange->method->request, text, &encoded, &error);
    const Failure *failure =
        status == STATUS_OK
            ? grpc_check_size(exchange->remote, encoded.size, &made)
            : grpc_failure(&made, CODE_INVALID_ARGUMENT, "tidemark: %s", error.message);

    drop_text(exchange);
    if (failure == NULL) {
        rpc_receive(exchange->rpc, buffer_bytes(&encoded));
    } else {
        rpc_end(exchange->rpc, failure);
    }
    buffer_free(&encoded);
}

/* As with etcd, stray characters after a single message do no harm. A second message, though, is
 * not dropped in silence. */
static const Failure *take_part(Exchange *exchange, Bytes *rest)
{
    static const Failure second = {
        CODE_INVALID_ARGUMENT, "tidemark: the body has a second JSON object; send one at a time"};
    bool whole;
    Bytes part = json_split(&exchange->splitter, rest, &whole);

    if (exchange->has_message) {
        return bytes_start_with(part, bytes_of_string("{")) ? &second : NULL;
    }
    const Failure *failure = part.size > 0 ? keep_text(exchange, part) : NULL;

    exchange->has_message = whole && !exchange->method->client_streams;
    if (failure == NULL && whole &&
        (exchange->method->client_streams || exchange->text.data[0] != '{')) {
        pass_message(exchange);
    }
    return failure;
}

static bool takes_messages(const Exchange *exchange)
{
    return exchange->method != NULL && !exchange->reply.finished;
}

static void receive(void *context, Bytes rest)
{
    Exchange *exchange = context;

    while (rest.size > 0 && takes_messages(exchange)) {
        const Failure *failure = take_part(exchange, &rest);

        if (failure != NULL) {
            drop_text(exchange);
            rpc_end(exchange->rpc, failure);
        }
    }
}

static void end_request(void *context)
{
    Exchange *exchange = context;

    if (takes_messages(exchange)) {
        if (exchange->text.size > 0 || !exchange->method->client_streams) {
            pass_message(exchange);
        }
        rpc_half_close(exchange->rpc);
    }
}

static void resume(void *context)
{
    Exchange *exchange = context;

    gateway_reply_resume(&exchange->reply);
    rpc_wake(exchange->rpc);
}

static void close_exchange(void *context)
{
    Exchange *exchange = context;

    drop_text(exchange);
    if (exchange->rpc != NULL) {
        rpc_close(exchange->rpc);
    }
    if (exchange->method != NULL) {
        gateway_reply_free(&exchange->reply);
    }
    buffer_free(&exchange->token);
    free(exchange);
}

const Handler GATEWAY_HANDLER = {
    .open = open_exchange,
    .receive = receive,
    .request_ended = end_request,
    .drained = resume,
    .close = close_exchange,
};
