#include "node/listeners/etcd/transport/gateway_reply.h"

#include "node/json/json.h"
#include "wal/base/memory.h"

#include <http_parser.h>
#include <stdio.h>

#define PIECE_BYTES (64 * KIB)
/* etcd3gw takes each chunk of a stream for a message. This holds a value of 1.5 MiB with the one
 * that it replaces. */
#define STREAM_PIECE_BYTES (4 * MIB + 64 * KIB)

typedef struct Message {
    List membership;
    Buffer encoded;
} Message;

static unsigned status_of(Code code)
{
    switch (code) {
    case CODE_OK:
        return HTTP_STATUS_OK;
    case CODE_INVALID_ARGUMENT:
    case CODE_FAILED_PRECONDITION:
    case CODE_OUT_OF_RANGE:
        return HTTP_STATUS_BAD_REQUEST;
    case CODE_UNAUTHENTICATED:
        return HTTP_STATUS_UNAUTHORIZED;
    case CODE_PERMISSION_DENIED:
        return HTTP_STATUS_FORBIDDEN;
    case CODE_NOT_FOUND:
        return HTTP_STATUS_NOT_FOUND;
    case CODE_ALREADY_EXISTS:
        return HTTP_STATUS_CONFLICT;
    case CODE_RESOURCE_EXHAUSTED:
        return HTTP_STATUS_TOO_MANY_REQUESTS;
    case CODE_UNIMPLEMENTED:
        return HTTP_STATUS_NOT_IMPLEMENTED;
    case CODE_UNAVAILABLE:
        return HTTP_STATUS_SERVICE_UNAVAILABLE;
    case CODE_DEADLINE_EXCEEDED:
        return HTTP_STATUS_GATEWAY_TIMEOUT;
    default:
        return HTTP_STATUS_INTERNAL_SERVER_ERROR;
    }
}

static Header header_of(const char *name, const char *value)
{
    return (Header){bytes_of_string(name), bytes_of_string(value)};
}

typedef struct ResponseHead {
    unsigned status;
    const char *type;
    const Buffer *whole_body; /* NULL if its length is not known */
    const char *allowed;      /* for a 405 */
} ResponseHead;

static void send_head(const Responder *responder, void *context, ResponseHead head)
{
    Header headers[4] = {header_of("content-type", head.type),
                         HEADER("x-content-type-options", "nosniff")};
    size_t count = 2;
    char length[sizeof "18446744073709551615"];

    if (head.whole_body != NULL) {
        (void)snprintf(length, sizeof length, "%zu", head.whole_body->size);
        headers[count++] = header_of("content-length", length);
    }
    if (head.allowed != NULL) {
        headers[count++] = header_of("allow", head.allowed);
    } else if (head.status == HTTP_STATUS_UNAUTHORIZED) {
        headers[count++] = header_of("www-authenticate", "Bearer");
    }
    responder->head(context, head.status, (Headers){headers, count});
}

static void send_rest(const Responder *responder, void *context, Buffer *body)
{
    if (body->size > 0) {
        responder->body(context, body);
    }
    responder->end(context, (Headers){0});
}

/* etcd 3.4's clients read `error` and `grpc_code`, and 3.7's read `message` and `code`. */
static void write_failure(const Failure *failure, bool streams, Buffer *out)
{
    unsigned status = status_of(failure->code);

    buffer_printf(out, "{\"error\":");
    if (streams) {
        buffer_printf(out, "{\"grpc_code\":%u,\"http_code\":%u,\"http_status\":\"%s\"",
                      failure->code, status, http_status_str(status));
    } else {
        json_write_string(bytes_of_string(failure->text), out);
    }
    buffer_printf(out, ",\"code\":%u,\"message\":", failure->code);
    json_write_string(bytes_of_string(failure->text), out);
    buffer_printf(out, streams ? "}}\n" : "}");
}

void gateway_respond(const Responder *responder, void *context, unsigned status, const char *type,
                     Buffer *body)
{
    send_head(responder, context, (ResponseHead){status, type, body});
    send_rest(responder, context, body);
}

static void send_failure(const Responder *responder, void *context, unsigned status,
                         const char *allowed, const Failure *failure)
{
    Buffer body = {0};

    write_failure(failure, false, &body);
    send_head(responder, context, (ResponseHead){status, CONTENT_JSON, &body, allowed});
    send_rest(responder, context, &body);
}

void gateway_fail(const Responder *responder, void *context, const Failure *failure)
{
    send_failure(responder, context, status_of(failure->code), NULL, failure);
}

void gateway_refuse(const Responder *responder, void *context, unsigned status, Code code,
                    const Error *error)
{
    char text[sizeof *error + sizeof "tidemark: ; "];

    (void)snprintf(text, sizeof text, "tidemark: %s%s%s", error->message,
                   error->hint[0] != '\0' ? "; " : "", error->hint);
    send_failure(responder, context, status, NULL, &(Failure){code, text});
}

void gateway_refuse_method(const Responder *responder, void *context, const char *allowed)
{
    char text[64];

    (void)snprintf(text, sizeof text, "tidemark: this path takes only %s", allowed);
    send_failure(responder, context, HTTP_STATUS_METHOD_NOT_ALLOWED, allowed,
                 &(Failure){CODE_UNIMPLEMENTED, text});
}

void gateway_reply_init(GatewayReply *reply, const Responder *responder, void *context,
                        Client *client, const Method *method)
{
    *reply = (GatewayReply){responder, context, client, method};
    list_init(&reply->messages);
}

/* A stream is chunked however short it is, since Patroni reads it in no other way. */
static void begin_response(GatewayReply *reply, Code code, const Buffer *whole_body)
{
    if (!reply->head_sent) {
        send_head(reply->responder, reply->context,
                  (ResponseHead){status_of(code), CONTENT_JSON,
                                 reply->method->server_streams ? NULL : whole_body});
    }
    reply->head_sent = true;
}

static void drop_message(GatewayReply *reply, Message *message)
{
    client_discharge(reply->client, message->encoded.size);
    list_remove(&message->membership);
    buffer_free(&message->encoded);
    free(message);
}

static void send_piece(GatewayReply *reply)
{
    Message *message = CONTAINER_OF(reply->messages.next, Message, membership);
    bool streams = reply->method->server_streams;
    Buffer piece = {0};

    if (!reply->writing) {
        buffer_append(&piece, bytes_of_string(streams ? "{\"result\":" : ""));
        json_encode_begin(&reply->encoder, reply->method->response, buffer_bytes(&message->encoded),
                          &piece);
    }
    reply->writing =
        !json_encode_more(&reply->encoder, streams ? STREAM_PIECE_BYTES : PIECE_BYTES, &piece);
    if (!reply->writing) {
        buffer_append(&piece, bytes_of_string(streams ? "}\n" : ""));
        drop_message(reply, message);
    }
    begin_response(reply, CODE_OK, reply->writing ? NULL : &piece);
    reply->responder->body(reply->context, &piece);
}

void gateway_reply_resume(GatewayReply *reply)
{
    while (!list_is_empty(&reply->messages)) {
        if (!reply->responder->has_room(reply->context)) {
            return;
        }
        send_piece(reply);
    }
    if (reply->finished) {
        begin_response(reply, reply->code, &reply->last_words);
        send_rest(reply->responder, reply->context, &reply->last_words);
    }
}

static void send_message(void *context, Buffer *response)
{
    GatewayReply *reply = context;
    Message *message = NEW(Message);

    message->encoded = *response;
    *response = (Buffer){0};
    client_charge(reply->client, message->encoded.size);
    list_append(&reply->messages, &message->membership);
    gateway_reply_resume(reply);
}

static void finish(void *context, const Failure *failure)
{
    GatewayReply *reply = context;

    reply->finished = true;
    if (failure != NULL) {
        reply->code = failure->code;
        write_failure(failure, reply->method->server_streams, &reply->last_words);
    }
    gateway_reply_resume(reply);
}

/* If messages wait, the responder has said no already. */
static bool has_room(void *context)
{
    GatewayReply *reply = context;

    return list_is_empty(&reply->messages) && reply->responder->has_room(reply->context);
}

const Carrier GATEWAY_CARRIER = {send_message, finish, has_room};

void gateway_reply_free(GatewayReply *reply)
{
    LIST_EACH (node, &reply->messages) {
        drop_message(reply, CONTAINER_OF(node, Message, membership));
    }
    json_encode_free(&reply->encoder);
    buffer_free(&reply->last_words);
}
