#include "node/listeners/etcd/transport/grpc_head.h"

#include "wal/base/bounds.h"

#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>

/* As in etcd, a message may pass the limit of a request by this much before gRPC refuses it. */
#define OVERHEAD_BYTES (512 * KIB)
#define TIMEOUT_DIGITS_MAX 8
#define NANOSECONDS_PER_MS 1000000
/* Of a client's text in a failure. */
#define QUOTED_BYTES_MAX 64
#define QUOTED(bytes) (int)min_u64((bytes).size, QUOTED_BYTES_MAX), (const char *)(bytes).data

static const Header CONTENT_TYPE = HEADER("content-type", "application/grpc");

const Failure *grpc_failure(Refusal *made, Code code, const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    (void)vsnprintf(made->text, sizeof made->text, format, arguments);
    va_end(arguments);
    made->failure = (Failure){code, made->text};
    return &made->failure;
}

const Failure *grpc_check_size(const Remote *remote, uint64_t size, Refusal *made)
{
    uint64_t size_max = remote->shared->configuration->etcd.max_request_bytes + OVERHEAD_BYTES;

    if (size <= size_max) {
        return NULL;
    }
    return grpc_failure(made, CODE_RESOURCE_EXHAUSTED,
                        "grpc: received message larger than max (%" PRIu64 " vs. %" PRIu64 ")",
                        size, size_max);
}

static inline __attribute__((always_inline)) bool is(Bytes bytes, const char *text)
{
    return bytes_equal(bytes, bytes_of_string(text));
}

/* Up to eight digits and a unit. It is rounded up, so that no call ends before its time. */
static bool parse_timeout(Bytes text, Millis *timeout_ms)
{
    uint64_t number = 0;

    if (text.size < 2 || text.size > TIMEOUT_DIGITS_MAX + 1) {
        return false;
    }
    for (size_t i = 0; i < text.size - 1; i++) {
        if (text.data[i] < '0' || text.data[i] > '9') {
            return false;
        }
        number = 10 * number + (uint64_t)(text.data[i] - '0');
    }
    switch (text.data[text.size - 1]) {
    case 'H':
        *timeout_ms = number * 3600 * 1000;
        return true;
    case 'M':
        *timeout_ms = number * 60 * 1000;
        return true;
    case 'S':
        *timeout_ms = number * 1000;
        return true;
    case 'm':
        *timeout_ms = number;
        return true;
    case 'u':
        *timeout_ms = (number + 999) / 1000;
        return true;
    case 'n':
        *timeout_ms = (number + NANOSECONDS_PER_MS - 1) / NANOSECONDS_PER_MS;
        return true;
    default:
        return false;
    }
}

static bool is_protobuf(Bytes type)
{
    const uint8_t *parameters = memchr(type.data, ';', type.size);

    if (parameters != NULL) {
        type.size = (size_t)(parameters - type.data);
    }
    return is(type, "application/grpc") || is(type, "application/grpc+proto");
}

const Failure *grpc_read_option(const Header *header, RpcOptions *options, Refusal *made)
{
    Bytes bearer = bytes_of_string("Bearer ");
    Bytes value = header->value;

    if (is(header->name, "grpc-timeout")) {
        options->has_timeout = true;
        if (!parse_timeout(value, &options->timeout_ms)) {
            return grpc_failure(made, CODE_INTERNAL, "malformed grpc-timeout: \"%.*s\"",
                                QUOTED(value));
        }
    } else if (is(header->name, "hasleader")) {
        options->needs_leader = is(value, "true");
    } else if (is(header->name, "token")) {
        options->token = value;
    } else if (is(header->name, "authorization") && options->token.size == 0) {
        options->token = bytes_after(value, bytes_start_with(value, bearer) ? bearer.size : 0);
    }
    /* That is still too long to be any node's, and each call keeps a copy. */
    options->token.size = min_u64(options->token.size, NAME_BYTES_MAX + 1);
    return NULL;
}

static const Failure *read_header(const Header *header, RpcOptions *options, Refusal *made)
{
    Bytes value = header->value;

    if (is(header->name, "content-type") && !is_protobuf(value)) {
        return grpc_failure(made, CODE_UNIMPLEMENTED,
                            "tidemark: the content type \"%.*s\" is not served; "
                            "send application/grpc",
                            QUOTED(value));
    }
    if (is(header->name, "grpc-encoding") && value.size > 0 && !is(value, "identity")) {
        return grpc_failure(made, CODE_UNIMPLEMENTED,
                            "grpc: Decompressor is not installed for grpc-encoding \"%.*s\"",
                            QUOTED(value));
    }
    return grpc_read_option(header, options, made);
}

const Failure *grpc_read_head(const RequestHead *head, RpcOptions *options, Refusal *made)
{
    const Failure *failure = NULL;

    *options = (RpcOptions){0};
    if (!is(head->method, "POST")) {
        return grpc_failure(made, CODE_INTERNAL, "tidemark: gRPC takes POST, and not \"%.*s\"",
                            QUOTED(head->method));
    }
    for (size_t i = 0; i < head->headers.count && failure == NULL; i++) {
        failure = read_header(&head->headers.items[i], options, made);
    }
    return failure;
}

void grpc_send_head(const Responder *responder, void *context)
{
    responder->head(context, 200, (Headers){&CONTENT_TYPE, 1, true});
}

/* A header's value can neither begin nor end with a space. */
static void append_percent_encoded(Buffer *out, Bytes text)
{
    for (size_t i = 0; i < text.size; i++) {
        uint8_t byte = text.data[i];
        bool at_edge = i == 0 || i == text.size - 1;

        if (byte < ' ' || byte > '~' || byte == '%' || (byte == ' ' && at_edge)) {
            buffer_printf(out, "%%%02X", byte);
        } else {
            *buffer_extend(out, 1) = byte;
        }
    }
}

static void send_failure(const Responder *responder, void *context, bool head_sent,
                         const Failure *failure)
{
    Buffer message = {0};
    char code[sizeof "4294967295"];

    (void)snprintf(code, sizeof code, "%u", (unsigned)failure->code);
    append_percent_encoded(&message, bytes_of_string(failure->text));
    Header fields[] = {{bytes_of_string("grpc-status"), bytes_of_string(code)},
                       {bytes_of_string("grpc-message"), buffer_bytes(&message)},
                       CONTENT_TYPE,
                       HEADER("grpc-accept-encoding", "identity")};

    responder->end(context, (Headers){fields, head_sent ? 2 : COUNT_OF(fields), false});
    buffer_free(&message);
}

void grpc_send_status(const Responder *responder, void *context, bool head_sent,
                      const Failure *failure)
{
    static const Header success[] = {HEADER("grpc-status", "0"),
                                     HEADER("content-type", "application/grpc")};

    if (failure != NULL) {
        send_failure(responder, context, head_sent, failure);
    } else {
        responder->end(context, (Headers){success, head_sent ? 1 : COUNT_OF(success), true});
    }
}
