#include "node/listeners/etcd/transport/conversation.h"

/* A turn reads twice at most, so that a busy connection leaves its loop to the others. */
#define READ_BYTES (32 * KIB)
#define PASSES_MAX 8

static const char PREFACE[] = "PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n";

const char *const CONVERSATION_PROTOCOLS[] = {"h2", "http/1.1", NULL};

/* NULL if it takes more bytes to tell. */
static const Protocol *choose_protocol(const Conversation *conversation, Bytes bytes)
{
    const char *agreed = stream_protocol(conversation->remote.stream);
    Bytes rest = bytes_after(bytes_of_string(PREFACE), conversation->preface_bytes);

    if (agreed != NULL) {
        return strcmp(agreed, "h2") == 0 ? &HTTP2_PROTOCOL : &HTTP1_PROTOCOL;
    }
    if (bytes_start_with(bytes, rest)) {
        return &HTTP2_PROTOCOL;
    }
    return bytes_start_with(rest, bytes) ? NULL : &HTTP1_PROTOCOL;
}

static bool open_session(Conversation *conversation, Bytes first)
{
    const Protocol *protocol = choose_protocol(conversation, first);

    if (protocol == NULL) {
        conversation->preface_bytes += first.size;
        return false;
    }
    if (conversation->remote.client != NULL) {
        client_identify(conversation->remote.client);
    }
    conversation->protocol = protocol;
    conversation->session = protocol->open(&conversation->remote);
    if (conversation->preface_bytes > 0) {
        protocol->receive(conversation->session, bytes_of(PREFACE, conversation->preface_bytes));
    }
    return true;
}

/* False if nothing came, or nothing is wanted. */
static bool read_some(Conversation *conversation)
{
    Stream *stream = conversation->remote.stream;
    uint8_t space[READ_BYTES];

    if (conversation->protocol != NULL &&
        !conversation->protocol->wants_input(conversation->session)) {
        stream_check(stream);
        return false;
    }
    Bytes bytes = bytes_of(space, stream_read(stream, space, sizeof space));

    if (bytes.size > 0 && (conversation->protocol != NULL || open_session(conversation, bytes))) {
        conversation->protocol->receive(conversation->session, bytes);
    }
    return bytes.size > 0;
}

static void respond(Conversation *conversation)
{
    if (conversation->protocol == NULL) {
        return;
    }
    bool has_more = true;

    for (size_t passes = 0; passes < PASSES_MAX && has_more; passes++) {
        if (conversation->remote.client != NULL) {
            client_run(conversation->remote.client);
        }
        has_more = conversation->protocol->send(conversation->session);
    }
    stream_flush(conversation->remote.stream);
    if (has_more) {
        stream_wake(conversation->remote.stream);
    }
}

static bool has_unsent(const Conversation *conversation)
{
    const Protocol *protocol = conversation->protocol;

    return protocol != NULL &&
           (stream_backlog(conversation->remote.stream) > 0 ||
            (protocol->has_unsent != NULL && protocol->has_unsent(conversation->session)));
}

static void wind_down(Conversation *conversation)
{
    const Protocol *protocol = conversation->protocol;

    if (!conversation->stopping && protocol != NULL && protocol->stop != NULL) {
        protocol->stop(conversation->session);
        respond(conversation);
    }
    conversation->stopping = true;
    if (!has_unsent(conversation)) {
        stream_close(conversation->remote.stream, NODE_IS_STOPPING);
    }
}

void conversation_take_turn(Conversation *conversation, bool stopping)
{
    read_some(conversation);
    respond(conversation);
    /* After a short read, this one costs no system call. */
    if (read_some(conversation)) {
        respond(conversation);
        stream_wake(conversation->remote.stream);
    }
    if (stopping) {
        wind_down(conversation);
    }
}

void conversation_close(Conversation *conversation)
{
    if (conversation->protocol != NULL) {
        conversation->protocol->close(conversation->session);
    }
}
